// What became of a call, in the words of `rph audit --calls`.

import type { Call, CallFinding } from "../call-answers";
import { type Child, element } from "../dom";
import { duration } from "../words";
import { badge, type Tone } from "./findings";

export function outcomeOf({ outcome, status, hops }: Call): string {
  if (outcome === "refused") return `refused with ${status}`;
  if (outcome !== "unknown") return outcome;
  return hops.length === 0 ? "began before the input" : "no final response";
}

export function outcomeBadge(call: Call): HTMLElement {
  const tone: Tone = call.outcome === "answered" ? "good" : "neutral";
  const hasFailed = call.trouble > 0 && ["refused", "preempted"].includes(call.outcome);
  return badge(hasFailed ? "warning" : tone, outcomeOf(call));
}

/** Its times, and how it ended if that was for another call. */
export function courseOf(call: Call): string[] {
  const { queued, queued_ms, setup_ms, preemption, cut_short } = call;
  const parts: string[] = [];
  if (queued) parts.push(queued_ms === null ? "queued" : `queued for ${duration(queued_ms)}`);
  if (setup_ms !== null) parts.push(`set up in ${duration(setup_ms)}`);
  if (preemption) {
    const winner = preemption.for_call_id ? `, probably for ${preemption.for_call_id}` : "";
    parts.push(
      `${preemption.certain ? "" : "apparently "}preempted by ${preemption.element} (${preemption.text})${winner}`,
    );
  }
  if (cut_short) parts.push("not followed in full");
  return parts;
}

export function findingWords({ severity, code, message, certain }: CallFinding): Child[] {
  const label = `${severity === "error" ? "Error" : "Warning"}${certain ? "" : ", uncertain"}`;
  return [element("strong", "severity", label), " ", message, " ", element("span", "hint", code)];
}
