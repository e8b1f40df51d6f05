// Errors and warnings, each with its fix and its basis.

import type { Finding, Findings } from "../answers";
import { button, element } from "../dom";
import { citation, count, number, prose } from "../words";

export type Tone = "good" | "warning" | "error" | "neutral";

export function badge(tone: Tone, text: string): HTMLElement {
  return element("span", `badge tone-${tone}`, text);
}

/** "2 errors, 1 warning", with the tone of the worst; null if there are none. */
export function tally(errors: number, warnings: number): { tone: Tone; text: string } | null {
  const text = [errors > 0 && count(errors, "error"), warnings > 0 && count(warnings, "warning")]
    .filter(Boolean)
    .join(", ");
  return text ? { tone: errors > 0 ? "error" : "warning", text } : null;
}

export function tallyOf({ findings, findingsLeftOut }: Findings): ReturnType<typeof tally> {
  const errors = findings.filter(({ severity }) => severity === "error").length;
  const counted = tally(errors, findings.length - errors);
  return counted && findingsLeftOut > 0 ? { ...counted, text: `${counted.text} and more` } : counted;
}

/** With `reveal`, each finding has a button that leads to its place. */
export function findingList(
  { findings, findingsLeftOut }: Findings,
  reveal?: (finding: Finding) => void,
): HTMLElement | null {
  if (findings.length === 0) return null;
  const more = findingsLeftOut > 0 && element("li", "hint", `${number(findingsLeftOut)} more are not shown.`);
  return element("ul", "findings", ...findings.map((finding) => findingItem(finding, reveal)), more);
}

/** Advice that leaves a policy valid. */
export function noteList(notes: Finding[], reveal: (finding: Finding) => void): HTMLElement | null {
  return notes.length > 0 ? element("ul", "findings", ...notes.map((note) => findingItem(note, reveal, "note"))) : null;
}

const KINDS = {
  error: { label: "Error", tone: "error" },
  warning: { label: "Warning", tone: "warning" },
  note: { label: "Note", tone: "neutral" },
} as const;

function findingItem(
  finding: Finding,
  reveal?: (finding: Finding) => void,
  kind: keyof typeof KINDS = finding.severity,
): HTMLElement {
  const { label, tone } = KINDS[kind];
  const { message, help, basis, code, line, column } = finding;
  const where = `Line ${line}, column ${column}`;
  return element(
    "li",
    `finding tone-${tone}`,
    element("p", "", element("strong", "severity", label), " ", ...prose(message)),
    help && element("p", "help", ...prose(help)),
    element(
      "p",
      "facts",
      line > 0 && (reveal ? button("link", () => reveal(finding), where) : element("span", "", where)),
      basis && citation(basis),
      element("span", "", code),
    ),
  );
}
