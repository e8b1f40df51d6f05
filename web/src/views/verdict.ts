// The policy's decision on one message.

import type { Analysis, Entry, Verdict } from "../answers";
import { type Child, element } from "../dom";
import { prose } from "../words";
import { excerptView } from "./excerpt";
import type { Tone } from "./findings";

const NO_DECISION: Record<Analysis["policy"], string> = {
  none: "Choose or write a policy to see what a server would do with this.",
  invalid: "There is no decision while the policy has errors.",
  valid:
    "There is no decision on this response: it has no value and gets none, or the input has no request for it that the policy forwards.",
};

const CAPPED = "A response may carry no higher value than its request went on with, and this one did.";

const NO_PEER = "These are your own values, before any egress table. Name a peer to see what it gets.";

export function headline({ decision, phrase, peer }: Verdict): string {
  if (decision.action === "forward") {
    const priority = decision.values.length > 0 ? `with ${decision.values.join(", ")}` : "without priority";
    return peer ? `Forward to ${peer} ${priority}` : `Forward ${priority}`;
  }
  return `${decision.action === "reject" ? "Reject" : "Challenge"} with ${decision.status} ${phrase}`;
}

export function toneOf({ decision, isCorrected }: Verdict): Tone {
  if (decision.action === "reject") return "error";
  return decision.action === "challenge" || isCorrected ? "warning" : "good";
}

export function verdictView(entry: Entry, analysis: Analysis): HTMLElement {
  const { verdict } = entry;
  const body = verdict ? decided(entry, verdict, analysis) : [element("p", "hint", NO_DECISION[analysis.policy])];
  return element("section", "", element("h4", "", "Decision"), ...body);
}

function decided(entry: Entry, verdict: Verdict, { settings, hasEgress }: Analysis): Child[] {
  const { decision, address, peer, result, added, removed } = verdict;
  const isDryRun = settings.some(([name, value]) => name === "dry-run" && value === "true");
  const sender = address ? `From ${address}${entry.source ? ", as the trace says" : ""}` : "Address unknown";
  const caller = decision.identity.length > 0 ? `Caller ${decision.identity.join(", ")}` : "Caller not identified";
  const noun = entry.isResponse ? "response" : "request";
  const edited = peer ? "The request that the peer gets" : `The ${noun} that goes on`;
  const leaving = decision.edits.length > 0 ? edited : `The ${noun} goes on unchanged`;
  const label = decision.action === "forward" ? leaving : "The reply";
  const facts = entry.isResponse ? [decision.reason, sender] : [decision.reason, sender, caller];
  const explanation = entry.isResponse && decision.reason === "capped" ? [CAPPED] : decision.explanation;
  return [
    element(
      "div",
      `verdict tone-${toneOf(verdict)}`,
      element("p", "headline", headline(verdict)),
      element("p", "facts", ...facts.map((fact) => element("span", "", fact))),
      decision.action === "forward" && particulars(verdict),
      explanation.length > 0 &&
        element("ol", "explanation", ...explanation.map((sentence) => element("li", "", ...prose(sentence)))),
    ),
    decision.action === "forward" && hasEgress && !peer && !entry.isResponse && element("p", "hint", NO_PEER),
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

/** Your own values beside the peer's, and the call's attributes. */
function particulars({ decision, peer, ownValues, attributes }: Verdict): HTMLElement | null {
  const row = (term: string, texts: string[]): Child[] => [
    element("dt", "", term),
    element("dd", "", ...(texts.length > 0 ? texts.map((text) => element("code", "", text)) : ["none"])),
  ];
  const rows: Child[] = [];
  if (peer) {
    rows.push(...row("Your values", ownValues));
    rows.push(...row("Egress table", decision.egress === null ? [] : [decision.egress]));
    rows.push(...row("The peer gets", decision.values));
  }
  if (decision.signers.length > 0) rows.push(...row("Assumed signer", decision.signers));
  if (decision.response_headers.length > 0) rows.push(...row("Its responses get", decision.response_headers));
  const pairs = attributes.map(([name, text]) => `${name}=${text}`);
  if (pairs.length > 0) rows.push(...row("Attributes", pairs));
  return rows.length > 0 ? element("dl", "particulars", ...rows) : null;
}
