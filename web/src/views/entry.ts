// Everything about one message.

import type { Analysis, Entry } from "../answers";
import { type Child, element } from "../dom";
import { spansOf } from "../spans";
import { place } from "../words";
import { excerptView } from "./excerpt";
import { badge, findingList, type Tone, tallyOf } from "./findings";
import { ladders } from "./ladders";
import { tokensView } from "./tokens";
import { verdictView } from "./verdict";

export function titleOf({ form, title }: Entry): string {
  return form === "value" ? "Bare value" : title.replace(/^header/, "Header");
}

export function statusOf(entry: Entry): { tone: Tone; text: string } {
  const hasValues = entry.values.length + entry.accepted.length > 0;
  return (
    tallyOf(entry) ?? (hasValues ? { tone: "good", text: "Valid header" } : { tone: "neutral", text: "No priority" })
  );
}

export function entryView(entry: Entry, analysis: Analysis): Child[] {
  const { tone, text } = statusOf(entry);
  const route = [entry.source && `from ${entry.source}`, entry.destination && `to ${entry.destination}`];
  const facts = [
    !["plain", "value"].includes(entry.form) && `${entry.form}, ${place(entry.place)}`,
    route.filter(Boolean).join(" "),
  ].filter(Boolean);
  // A decision comes first; a hint that there is none comes last.
  const sections = [verdictView(entry, analysis), ladders(entry, analysis.scales)];
  return [
    element(
      "div",
      "entry-head",
      element("h3", "", titleOf(entry)),
      badge(tone, text),
      facts.length > 0 && element("p", "facts", ...facts.map((fact) => element("span", "", fact))),
    ),
    excerptView("As read", entry.message, spansOf(entry.findings)),
    findingList(entry),
    tokensView(entry),
    ...(entry.verdict ? sections : sections.toReversed()),
  ];
}
