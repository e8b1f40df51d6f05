// The calls of a trace, to search and to choose from.

import type { Call, CallList } from "../call-answers";
import { byId, element, fill, part, withAttributes } from "../dom";
import { count, number, place } from "../words";
import { courseOf, findingWords, outcomeBadge, outcomeOf } from "./call-words";

const FINDINGS_IN_A_ROW = 3;

export class CallListView {
  private readonly search = byId("call-search", HTMLInputElement);
  private calls: CallList | null = null;
  /** The number of the call that the user chose, which outlasts a change of policy. */
  private chosen: number | null = null;

  constructor(private readonly onChoose: (call: Call | null) => void) {
    this.search.addEventListener("input", () => this.draw());
  }

  reset(): void {
    this.search.value = "";
    this.chosen = null;
  }

  show(calls: CallList): void {
    this.calls = calls;
    this.search.hidden = calls.listed.length <= 1;
    if (this.search.hidden) this.reset();
    this.draw();
  }

  private draw(): void {
    if (!this.calls) return;
    const words = this.search.value.toLowerCase().split(/\s+/);
    const shown = this.calls.listed.filter((call) => mentions(call, words));
    const current = shown.find((call) => call.number === this.chosen) ?? shown[0];
    const rows = shown.map((call) => this.row(call, call === current));
    const list = fill(part("call-list"), ...rows);
    const currentRow = current && rows[shown.indexOf(current)];
    if (currentRow) list.scrollTop = currentRow.offsetTop - list.clientHeight / 3;
    fill(part("call-count"), tallyOf(this.calls, shown.length));
    this.onChoose(current ?? null);
  }

  private row(call: Call, isCurrent: boolean): HTMLElement {
    const radio = withAttributes(element("input", "unseen"), { type: "radio", name: "call" });
    radio.checked = isCurrent;
    radio.addEventListener("change", () => {
      this.chosen = call.number;
      this.onChoose(call);
    });
    const findings = call.findings
      .slice(0, FINDINGS_IN_A_ROW)
      .map((finding) => element("span", `call-finding tone-${finding.severity}`, ...findingWords(finding)));
    const more = call.findings.length - findings.length;
    return element(
      "label",
      "call-row",
      radio,
      element("span", "call-parties", `${call.from || "unknown caller"} → ${call.uri}`),
      element(
        "span",
        "facts",
        outcomeBadge(call),
        element("code", "call-values", call.values.join(", ") || "no priority"),
        ...[...courseOf(call), place(call)].map((fact) => element("span", "", fact)),
      ),
      ...findings,
      more > 0 && element("span", "hint", `and ${number(more)} more`),
    );
  }
}

function tallyOf({ listed, summary, troubled }: CallList, shown: number): string {
  const showing = `Showing ${number(shown)} of ${count(summary.calls, "call")}, the worst first.`;
  const [rest, troubledRest] = [summary.calls - listed.length, troubled - listed.filter((it) => it.trouble).length];
  if (rest === 0) return showing;
  const which = `${troubledRest > 0 ? number(troubledRest) : "none"} of them troubled`;
  return `${showing} ${number(rest)} ${rest === 1 ? "is" : "are"} not listed, ${which}; the table counts all.`;
}

function mentions(call: Call, words: string[]): boolean {
  const { from, uri, values, elements, legs, findings } = call;
  const names = [...legs.map((leg) => leg.call_id), ...findings.map(({ code }) => code)];
  const text = [from, uri, outcomeOf(call), ...values, ...elements, ...names].join(" ").toLowerCase();
  return words.every((word) => text.includes(word));
}
