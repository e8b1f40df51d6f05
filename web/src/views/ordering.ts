// A policy's total ordering: a row for each rank and a column for each namespace.

import type { Ranked } from "../answers";
import { element, fill, heading, part, scroller, table } from "../dom";
import { number } from "../words";

const MOST_COLUMNS = 6;
const MOST_VALUES = 600;

let drawn: { ordering: Ranked[]; selected: string | null } | undefined;

export function showOrdering(ordering: Ranked[], selected: string | null): void {
  if (drawn?.ordering === ordering && drawn.selected === selected) return;
  drawn = { ordering, selected };
  part("ordering-card").hidden = ordering.length === 0;
  const shown = ordering.slice(0, MOST_VALUES);
  const namespaces = [...new Set(shown.map(namespaceOf))];
  const hasColumns = namespaces.length <= MOST_COLUMNS;
  const columns = hasColumns ? namespaces : ["Values"];
  const highest = ordering[0]?.rank ?? 0;

  const step = (ranked: Ranked): HTMLElement => {
    const isSelected = ranked.value === selected;
    const chip = element(
      "span",
      isSelected ? "step selected" : "step",
      ranked.value,
      isSelected && element("small", "", " this call"),
    );
    chip.style.setProperty("--share", String(ranked.rank / highest));
    return chip;
  };
  const rows = [...new Set(shown.map(({ rank }) => rank))].map((rank) => {
    const tied = shown.filter((ranked) => ranked.rank === rank);
    const cell = (column: string): HTMLElement =>
      element("td", "", ...tied.filter((ranked) => !hasColumns || namespaceOf(ranked) === column).map(step));
    const end = rank === highest ? " highest" : rank === 1 && " lowest";
    return element("tr", "", heading("row", String(rank), end && element("small", "", end)), ...columns.map(cell));
  });
  const leftOut = ordering.length - shown.length;
  fill(
    part("ordering"),
    scroller("Ranks by namespace", "", table("ordering", ["Rank", ...columns], rows)),
    leftOut > 0 && element("p", "hint", `${number(leftOut)} lower values are not shown.`),
  );
}

function namespaceOf({ value }: Ranked): string {
  return value.slice(0, value.indexOf("."));
}
