// The counts over a whole trace.

import type { Analysis, Scale } from "../answers";
import { button, type Child, element, heading, scroller, table } from "../dom";
import { number } from "../words";

export function summaryView({ summary, scales }: Analysis, onValue: (value: string) => void): Child[] {
  const places = placesOf(scales);
  const rows = Object.entries(summary.values).map(([value, outcomes]) => {
    // "(none)" and "(others)" stand for no single value.
    const name = /^\(\w+\)$/.test(value) ? value : button("link", () => onValue(value), value);
    const counts = Object.entries(outcomes).map(([outcome, times]) =>
      element("span", "", `${number(times)} ${outcome}`),
    );
    return element(
      "tr",
      "",
      heading("row", name),
      element("td", "", places.get(value) ?? "not ranked"),
      element("td", "", element("span", "facts", ...counts)),
    );
  });
  return [
    element(
      "dl",
      "figures",
      figure(summary.messages, "Messages"),
      figure(summary.with_priority, "With priority"),
      figure(summary.errors, "Errors", "tone-error"),
      figure(summary.warnings, "Warnings", "tone-warning"),
    ),
    rows.length > 0 && scroller("Summary by value", "summary", table("", ["Value", "Rank", "Outcomes"], rows)),
  ];
}

export function figure(value: number, label: string, tone = ""): HTMLElement {
  return element("div", value > 0 ? tone : "", element("dt", "", label), element("dd", "", number(value)));
}

export function incompleteness({ summary: { incomplete } }: Analysis): string {
  if (incomplete.length === 0) return "";
  return `The count is incomplete, since some of the input could not be read: see the notes (${incomplete.join(", ")}).`;
}

function placesOf(scales: Scale[]): Map<string, string> {
  return new Map(
    scales.flatMap(({ name, rungs }) => rungs.map(({ priority, place }) => [`${name}.${priority}`, place])),
  );
}
