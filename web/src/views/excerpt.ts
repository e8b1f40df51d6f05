// A SIP message with marks, folded to the lines that matter.

import type { Excerpt } from "../answers";
import { button, element, fill, scroller } from "../dom";
import { type Line, linesOf, type Piece, type Span } from "../spans";
import { count } from "../words";

const NEVER_FOLDED = 4;
const RELEVANT = /resource-priority|^(warning|p-asserted-identity|priority)\s*:/i;

export function excerptView(label: string, { text, isCut }: Excerpt, spans: Span[]): HTMLElement {
  const lines = linesOf(text, spans);
  while (lines.length > 1 && lines.at(-1)?.pieces.length === 0) lines.pop();
  const matters = (line: Line, at: number): boolean =>
    at === 0 ||
    lines.length <= NEVER_FOLDED ||
    RELEVANT.test(line.text) ||
    line.pieces.some(({ kinds }) => kinds.length > 0);

  const box = scroller(label, "wire");
  const draw = (isWhole: boolean): void => {
    const drawn = lines.map((line, at) => (isWhole || matters(line, at)) && lineView(line, at + 1));
    fill(box, ...drawn, isCut && isWhole && element("div", "hint", "The rest is too long to show."));
    fill(toggle, isWhole ? "Show fewer lines" : `Show all ${count(lines.length, "line")}`);
    toggle.setAttribute("aria-expanded", String(isWhole));
  };
  const toggle = button("link", () => draw(toggle.getAttribute("aria-expanded") !== "true"));
  const isFolded = !lines.every(matters);
  draw(!isFolded);
  return element("div", "excerpt", element("div", "excerpt-head", element("span", "", label), isFolded && toggle), box);
}

function lineView({ pieces }: Line, number: number): HTMLElement {
  const line = element("div", "line", ...pieces.map(pieceView));
  line.dataset.number = String(number);
  return line;
}

function pieceView({ text, kinds }: Piece): HTMLElement {
  if (kinds.length === 0) return element("span", "", text);
  return element(kinds.includes("added") ? "ins" : "mark", [...kinds, ...(text ? [] : ["point"])].join(" "), text);
}
