// The counts over all calls, and how the calls of each value have fared.

import type { CallList, Service } from "../call-answers";
import { type Child, element, heading, scroller, table } from "../dom";
import { count, duration, number } from "../words";
import { figure } from "./summary";

const COLUMNS = ["Value", "Calls", "Completion", "Set-up", "95% within", "Queued", "Preempted", "Unknown"];

export function callSummaryView({ summary, troubled }: CallList): Child[] {
  const rows = Object.entries(summary.values).map(([value, service]) =>
    element("tr", "", heading("row", value), ...cellsOf(service).map((cell) => element("td", "", cell))),
  );
  const cut = `${count(summary.cut_short, "call")} could not be followed in full, to keep within a limit.`;
  return [
    element(
      "dl",
      "figures",
      figure(summary.calls, "Calls"),
      figure(summary.with_priority, "With priority"),
      figure(troubled, "Troubled", "tone-error"),
    ),
    rows.length > 0 && scroller("Completion and set-up time by value", "summary services", table("", COLUMNS, rows)),
    summary.cut_short > 0 && element("p", "caution", cut),
  ];
}

function cellsOf({ calls, completion, setup_ms_median, setup_ms_95, queued, preempted, unknown }: Service): string[] {
  // Rounded down, so that 100% means every call.
  const share = completion === null ? "–" : `${(Math.floor(completion * 1000) / 10).toFixed(1)}%`;
  const times = [setup_ms_median, setup_ms_95].map((ms) =>
    ms === null ? "–" : duration(ms).replace(/(?<=\d{3})\.0/, ""),
  );
  return [number(calls), share, ...times, ...[queued, preempted, unknown].map(number)];
}
