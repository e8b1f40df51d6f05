// The messages of a trace, to filter and to choose from.

import type { Entry } from "../answers";
import { byId, element, fill, part, withAttributes } from "../dom";
import { number, place } from "../words";
import { statusOf, titleOf } from "./entry";
import { badge } from "./findings";
import { toneOf } from "./verdict";

const FILTERS: Record<string, (entry: Entry) => boolean> = {
  all: () => true,
  priority: ({ values, accepted }) => values.length + accepted.length > 0,
  problems: hasProblem,
};

function hasProblem({ findings, verdict }: Entry): boolean {
  return findings.length > 0 || (verdict !== null && toneOf(verdict) !== "good");
}

export class MessageList {
  private readonly search = byId("list-search", HTMLInputElement);
  private readonly filter = byId("list-filter", HTMLSelectElement);
  private entries: Entry[] = [];
  private total = 0;
  /** The place of the message that the user chose, which outlasts a change of policy. */
  private chosen: string | null = null;

  constructor(private readonly onChoose: (entry: Entry | null) => void) {
    for (const control of [this.search, this.filter]) control.addEventListener("input", () => this.draw());
  }

  reset(): void {
    this.search.value = "";
    this.filter.value = "all";
    this.chosen = null;
  }

  show(entries: Entry[], total: number): void {
    this.entries = entries;
    this.total = total;
    if (entries.length <= 1) this.reset();
    this.draw();
  }

  searchFor(words: string): void {
    this.reset();
    this.search.value = words;
    this.draw();
  }

  private draw(): void {
    const words = this.search.value.toLowerCase().split(/\s+/);
    const passes = FILTERS[this.filter.value] ?? hasProblem;
    const shown = this.entries.filter((entry) => passes(entry) && mentions(entry, words));
    const current =
      shown.find((entry) => place(entry.place) === this.chosen) ??
      shown.find(hasProblem) ??
      shown.find(({ values }) => values.length > 0) ??
      shown[0];
    const rows = shown.map((entry) => this.row(entry, entry === current));
    const list = fill(part("list"), ...rows);
    const currentRow = current && rows[shown.indexOf(current)];
    if (currentRow) list.scrollTop = currentRow.offsetTop - list.clientHeight / 3;
    const isPartial = this.entries.length < this.total;
    const partial = isPartial ? " The list has the first messages and a few of each kind; the summary counts all." : "";
    fill(part("list-count"), `Showing ${number(shown.length)} of ${number(this.total)}.${partial}`);
    this.onChoose(current ?? null);
  }

  private row(entry: Entry, isCurrent: boolean): HTMLElement {
    const radio = withAttributes(element("input", "unseen"), { type: "radio", name: "message" });
    radio.checked = isCurrent;
    radio.addEventListener("change", () => {
      this.chosen = place(entry.place);
      this.onChoose(entry);
    });
    const status = statusOf(entry);
    const verdict = entry.verdict?.decision.reason === "no-header" ? null : entry.verdict;
    return element(
      "label",
      "row",
      radio,
      element("span", "row-place", place(entry.place)),
      element("span", "row-title", titleOf(entry)),
      element("code", "row-values", entry.values.join(", ")),
      element(
        "span",
        "row-badges",
        entry.findings.length > 0 && badge(status.tone, status.text),
        verdict && badge(toneOf(verdict), verdict.decision.reason),
      ),
    );
  }
}

function mentions(entry: Entry, words: string[]): boolean {
  const { title, source, destination, callId, values, findings, verdict } = entry;
  const codes = [...findings.map(({ code }) => code), verdict?.decision.reason];
  const text = [place(entry.place), title, source, destination, callId, ...values, ...codes].join(" ").toLowerCase();
  return words.every((word) => text.includes(word));
}
