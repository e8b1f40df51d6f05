// The JSON that web/core writes about calls. Keys in snake case are those of `rph audit --calls --json`.

import type { Place } from "./answers";

export type Change = "lost" | "lowered" | "raised" | "changed" | "translated" | "marked" | "repaired";

export type CallFinding = Place & {
  severity: "error" | "warning";
  code: string;
  message: string;
  element: string;
  certain: boolean;
};

export type Arrow = Place & {
  /** How many messages came before it. */
  number: number;
  ms: number | null;
  from: number;
  to: number;
  label: string;
  values: string[];
  change: Change | null;
  /** Places among the call's findings. */
  shows: number[];
  linkedBy: "via" | "distant-via" | "address" | "order" | null;
  repeats: number;
};

export type Call = Place & {
  number: number;
  trouble: number;
  call_id: string;
  legs: { call_id: string; joined_by: string | null }[];
  from: string;
  uri: string;
  values: string[];
  hops: unknown[];
  outcome: "answered" | "refused" | "cancelled" | "preempted" | "unknown";
  status: number | null;
  setup_ms: number | null;
  queued: boolean;
  queued_ms: number | null;
  preemption: (Place & { certain: boolean; element: string; text: string; for_call_id: string | null }) | null;
  findings: CallFinding[];
  cut_short: boolean;
  elements: string[];
  arrows: Arrow[];
};

export interface Service {
  calls: number;
  answered: number;
  queued: number;
  preempted: number;
  unknown: number;
  completion: number | null;
  setup_ms_median: number | null;
  setup_ms_95: number | null;
}

export interface CallSummary {
  calls: number;
  with_priority: number;
  cut_short: number;
  values: Record<string, Service>;
}

export interface CallList {
  /** The worst first. */
  listed: Call[];
  summary: CallSummary;
  troubled: number;
}
