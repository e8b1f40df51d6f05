// What the page and its workers say to each other.

import type { Analysis, Review } from "./answers";
import type { Fields } from "./state";

export type Job =
  | ({ kind: "analyze"; input: Blob } & Omit<Fields, "text">)
  | { kind: "review"; policy: string }
  | { kind: "decode"; file: Blob };

export interface Answers {
  analyze: Analysis;
  review: Review;
  decode: string;
}

export interface Order {
  core: WebAssembly.Module;
  job: Job;
}

export type Report = { progress: number } | { answer: Answers[Job["kind"]] } | { failure: string };
