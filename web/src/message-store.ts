// Finds the message behind an arrow, reading the input again if the first reading did not keep it.

import type { Entry } from "./answers";
import type { Call } from "./call-answers";
import type { Reading } from "./jobs";
import type { Runner } from "./runner";

export class MessageStore {
  private reading: Reading | null = null;
  private listed: Entry[] = [];
  /** Only the last call's, so that memory does not grow with each call that is opened. */
  private fetched: Entry[] = [];

  constructor(private readonly runner: Runner) {}

  use(reading: Reading, listed: Entry[]): void {
    this.cancel();
    this.reading = reading;
    this.listed = listed;
    this.fetched = [];
  }

  cancel(): void {
    this.runner.cancel();
  }

  atHand(number: number): Entry | undefined {
    return [...this.listed, ...this.fetched].find((entry) => entry.number === number);
  }

  /** Null if it was cancelled. The call's other messages come along, so that the next arrow opens at once. */
  async fetch(wanted: number, call: Call, onProgress: (fraction: number) => void): Promise<Entry | null> {
    if (!this.reading) return null;
    const others = call.arrows.map(({ number }) => number);
    const entries = await this.runner.run({ kind: "lookUp", ...this.reading, wanted, others }, onProgress);
    if (!entries) return null;
    this.fetched = entries;
    const entry = this.atHand(wanted);
    if (!entry) throw new Error("it is no longer in the file");
    return entry;
  }
}
