// Runs the core away from the page, so that no input can freeze it.

import { analyze, checkPolicy, decodePolicy, Fields, initSync, lookUp } from "../generated/core.js";
import type { Answers, Job, Order, Reading, Report } from "./jobs";

declare class FileReaderSync {
  readAsArrayBuffer(blob: Blob): ArrayBuffer;
}

const PIECE_BYTES = 4 << 20;

function report(message: Report): void {
  postMessage(message);
}

function bytesOf(blob: Blob): Uint8Array {
  return new Uint8Array(new FileReaderSync().readAsArrayBuffer(blob));
}

/** Holds one piece of a file at a time. */
class BlobSource {
  private position = 0;
  private piece: Uint8Array = new Uint8Array();

  constructor(private readonly blob: Blob) {}

  read(buffer: Uint8Array): number {
    if (this.piece.length === 0 && this.position < this.blob.size) {
      if (this.position > 0) report({ progress: this.position / this.blob.size });
      this.piece = bytesOf(this.blob.slice(this.position, this.position + PIECE_BYTES));
      this.position += PIECE_BYTES;
    }
    const given = this.piece.subarray(0, buffer.length);
    buffer.set(given);
    this.piece = this.piece.subarray(given.length);
    return given.length;
  }
}

function fieldsOf({ fields: { policy, address, user, to, facts, peer } }: Reading): Fields {
  return new Fields(policy, address, user, to, facts, peer, Date.now() / 1000);
}

function perform(job: Job): Answers[Job["kind"]] {
  switch (job.kind) {
    case "analyze":
      return JSON.parse(analyze(new BlobSource(job.input), fieldsOf(job)));
    case "lookUp": {
      const others = BigUint64Array.from(job.others, BigInt);
      return JSON.parse(lookUp(new BlobSource(job.input), fieldsOf(job), BigInt(job.wanted), others));
    }
    case "review":
      return JSON.parse(checkPolicy(job.policy));
    case "decode":
      return decodePolicy(bytesOf(job.file));
  }
}

addEventListener("message", ({ data: { core, job } }: MessageEvent<Order>) => {
  try {
    initSync({ module: core });
    report({ answer: perform(job) });
  } catch (error) {
    report({ failure: error instanceof Error ? error.message : String(error) });
  }
});
