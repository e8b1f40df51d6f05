// The JSON that web/core writes. Offsets count UTF-16 units, as JavaScript's strings do.

import type { CallList } from "./call-answers";

export type Pair = [name: string, value: string];
export type Place = { frame: number } | { line: number };

export interface Finding {
  severity: "error" | "warning";
  code: string;
  message: string;
  help: string | null;
  basis: string | null;
  start: number;
  end: number;
  /** 0 where there is no text to point into. */
  line: number;
  column: number;
}

export interface Findings {
  findings: Finding[];
  findingsLeftOut: number;
}

export interface Scale {
  name: string;
  algorithm: string;
  reference: string | null;
  /** The highest first. */
  rungs: { priority: string; place: string }[];
}

export interface Excerpt {
  text: string;
  isCut: boolean;
}

export interface Decision {
  action: "forward" | "reject" | "challenge";
  status: number | null;
  reason: string;
  /** This and `rank` are from before an egress table applies; `values` and `edits` from after. */
  selected: string | null;
  rank: number;
  values: string[];
  edits: unknown[];
  identity: string[];
  egress: string | null;
  signers: string[];
  response_headers: string[];
  explanation: string[];
}

export interface Verdict {
  decision: Decision;
  phrase: string | null;
  address: string | null;
  peer: string | null;
  ownValues: string[];
  isCorrected: boolean;
  attributes: Pair[];
  result: Excerpt;
  added: [start: number, end: number][];
  removed: string[];
}

export interface TokenCheck {
  name: "form" | "method" | "caller" | "callee" | "sph" | "time" | "values";
  /** The reason code, if it has failed. */
  code: string | null;
  cause: string | null;
}

export interface Token {
  number: number;
  header: string | null;
  payload: string | null;
  checks: TokenCheck[];
}

export interface Entry extends Findings {
  /** How many messages came before it. */
  number: number;
  title: string;
  isResponse: boolean;
  place: Place;
  form: string;
  source: string | null;
  destination: string | null;
  callId: string | null;
  message: Excerpt;
  values: string[];
  accepted: string[];
  tokens: Token[];
  /** Seconds since 1970. */
  tokenTime: string | null;
  verdict: Verdict | null;
}

export interface Notice {
  code: string;
  place: Place | null;
  text: string;
}

export interface Summary {
  messages: number;
  with_priority: number;
  errors: number;
  warnings: number;
  values: Record<string, Record<string, number>>;
  /** The codes of the notices that say why messages may be missing. */
  incomplete: string[];
}

export interface Analysis {
  entries: Entry[];
  /** Null unless some call has more than one message. */
  calls: CallList | null;
  notices: Notice[];
  summary: Summary;
  scales: Scale[];
  policy: "none" | "invalid" | "valid";
  settings: Pair[];
  hasEgress: boolean;
  isAddressValid: boolean;
  fieldFaults: { facts: string[]; factsLeftOut: number; peer: string | null };
}

export interface Ranked {
  value: string;
  rank: number;
}

export interface Review extends Findings {
  notes: Finding[];
  compiled: { ordering: Ranked[]; rules: Pair[]; pools: number } | null;
  scales: Scale[];
}
