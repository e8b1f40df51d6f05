// Gives jobs to a worker, where only the newest job counts.

import { fromBase64, inflate } from "./bytes";
import type { Answers, Job, Order, Report } from "./jobs";

/** A stale job gets this long to end by itself, which is cheaper than a new worker. */
const PATIENCE_MS = 150;

export interface Core {
  module: WebAssembly.Module;
  workerUrl: string;
}

interface Task {
  job: Job;
  resolve(answer: unknown): void;
  reject(error: Error): void;
  onProgress?: (fraction: number) => void;
}

export async function loadCore(): Promise<Core> {
  const bytes = await inflate(fromBase64(PACKED_CORE), "gzip", Number.POSITIVE_INFINITY);
  // A worker made from a blob inherits the page's Content-Security-Policy; one made from a URL does not.
  const workerUrl = URL.createObjectURL(new Blob([WORKER_SOURCE], { type: "text/javascript" }));
  return { module: await WebAssembly.compile(bytes ?? new ArrayBuffer(0)), workerUrl };
}

export class Runner {
  private worker: Worker | null = null;
  private running: Task | null = null;
  private newest: Task | null = null;
  private deadline: number | undefined;

  constructor(private readonly core: Core) {}

  /** Null if a newer job, or `cancel`, came first. */
  run<J extends Job>(job: J, onProgress?: Task["onProgress"]): Promise<Answers[J["kind"]] | null> {
    this.cancel();
    return new Promise((resolve, reject) => {
      this.newest = { job, resolve, reject, onProgress };
      if (!this.running) this.startNewest();
    });
  }

  cancel(): void {
    this.newest?.resolve(null);
    this.newest = null;
    if (!this.running) return;
    this.deadline ??= setTimeout(() => {
      this.dropWorker();
      this.startNewest();
    }, PATIENCE_MS);
  }

  private startNewest(): void {
    clearTimeout(this.deadline);
    this.deadline = undefined;
    this.running = this.newest;
    if (!this.running) return;
    this.worker ??= this.newWorker();
    this.worker.postMessage({ core: this.core.module, job: this.running.job } satisfies Order);
  }

  private newWorker(): Worker {
    const worker = new Worker(this.core.workerUrl);
    const receive = (report: Report): void => {
      if (worker === this.worker) this.receive(report);
    };
    worker.addEventListener("message", (event: MessageEvent<Report>) => receive(event.data));
    worker.addEventListener("error", (event) => receive({ failure: event.message || "the worker did not start" }));
    return worker;
  }

  private receive(report: Report): void {
    const task = this.running === this.newest ? this.running : null;
    if ("progress" in report) {
      task?.onProgress?.(report.progress);
      return;
    }
    if ("answer" in report) {
      task?.resolve(report.answer);
    } else {
      task?.reject(new Error(report.failure));
      // After a trap, the instance's memory cannot be trusted.
      this.dropWorker();
    }
    if (task) this.newest = null;
    this.startNewest();
  }

  private dropWorker(): void {
    this.worker?.terminate();
    this.worker = null;
  }
}
