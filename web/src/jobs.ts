// What the page and its workers say to each other.

import type { Analysis, Entry, Review } from "./answers";
import type { Fields } from "./state";

export interface Reading {
  input: Blob;
  fields: Omit<Fields, "text">;
}

export type Job =
  | ({ kind: "analyze" } & Reading)
  | ({ kind: "lookUp"; wanted: number; others: number[] } & Reading)
  | { kind: "review"; policy: string }
  | { kind: "decode"; file: Blob };

export interface Answers {
  analyze: Analysis;
  lookUp: Entry[];
  review: Review;
  decode: string;
}

export interface Order {
  core: WebAssembly.Module;
  job: Job;
}

export type Report = { progress: number } | { answer: Answers[Job["kind"]] } | { failure: string };
