// The policy's decision on one request.

import type { Analysis, Entry, Verdict } from "../answers";
import { type Child, element } from "../dom";
import { prose } from "../words";
import { excerptView } from "./excerpt";
import type { Tone } from "./findings";

const NO_DECISION: Record<Analysis["policy"], string> = {
  none: "Choose or write a policy to see what a server would do with this.",
  invalid: "There is no decision while the policy has errors.",
  valid: "This is a response. The page decides on requests only.",
};

export function headline({ decision, phrase }: Verdict): string {
  if (decision.action === "forward") {
    return decision.values.length > 0 ? `Forward with ${decision.values.join(", ")}` : "Forward without priority";
  }
  return `${decision.action === "reject" ? "Reject" : "Challenge"} with ${decision.status} ${phrase}`;
}

export function toneOf({ decision, removed }: Verdict): Tone {
  if (decision.action === "reject") return "error";
  return decision.action === "challenge" || removed.length > 0 ? "warning" : "good";
}

export function verdictView(entry: Entry, { policy, settings }: Analysis): HTMLElement {
  const isDryRun = settings.some(([name, value]) => name === "dry-run" && value === "true");
  const body = entry.verdict ? decided(entry, entry.verdict, isDryRun) : [element("p", "hint", NO_DECISION[policy])];
  return element("section", "", element("h4", "", "Decision"), ...body);
}

function decided(entry: Entry, verdict: Verdict, isDryRun: boolean): Child[] {
  const { decision, address, result, added, removed } = verdict;
  const sender = address ? `From ${address}${entry.source ? ", as the trace says" : ""}` : "Address unknown";
  const caller = decision.identity.length > 0 ? `Caller ${decision.identity.join(", ")}` : "Caller not identified";
  const leaving = decision.edits.length > 0 ? "The request that goes on" : "The request goes on unchanged";
  const label = decision.action === "forward" ? leaving : "The reply";
  return [
    element(
      "div",
      `verdict tone-${toneOf(verdict)}`,
      element("p", "headline", headline(verdict)),
      element("p", "facts", ...[decision.reason, sender, caller].map((fact) => element("span", "", fact))),
      element("ol", "explanation", ...decision.explanation.map((sentence) => element("li", "", ...prose(sentence)))),
    ),
    isDryRun && element("p", "hint", ...prose("The policy has `dry-run` on: a server logs this, but applies nothing.")),
    excerptView(
      label,
      result,
      added.map(([start, end]) => ({ start, end, kind: "added" })),
    ),
    ...removed.map((lines) =>
      element("p", "removed", "Removed ", element("del", "", lines.trimEnd().replaceAll("\r\n", "\n"))),
    ),
    decision.action === "challenge" && element("p", "hint", "The server adds its own challenge header."),
  ];
}
