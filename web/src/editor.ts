// A plain textarea over a copy of its text, on which marks and line numbers are drawn.

import { byId, element, fill, HIDDEN, part, spelled } from "./dom";
import { type Line, linesOf, type Span } from "./spans";

/** Beyond these, drawing the copy would make typing slow, and the textarea stands alone. */
const MOST_CHARACTERS = 64_000;
const MOST_LINES = 1500;
const MOST_COLOURS = 2000;
const MOST_HIDDEN = 200;

export class Editor {
  readonly field: HTMLTextAreaElement;
  private readonly frame: HTMLElement;
  private readonly copy: HTMLElement;
  private readonly hiddenNote: HTMLElement;
  /** What each drawn line was made from, so that unchanged lines are left alone. */
  private drawn: string[] = [];

  constructor(
    id: string,
    private readonly colour: (text: string) => Span[],
  ) {
    this.field = byId(id, HTMLTextAreaElement);
    this.frame = part(`${id}-editor`);
    this.copy = part(`${id}-copy`);
    this.hiddenNote = part(`${id}-hidden`);
    this.field.addEventListener("input", () => this.mark([]));
    this.mark([]);
  }

  get value(): string {
    return this.field.value;
  }

  set value(text: string) {
    if (text === this.field.value) return;
    this.field.value = text;
    this.field.setSelectionRange(0, 0);
    this.frame.scrollTop = 0;
    this.mark([]);
  }

  get isPlain(): boolean {
    return this.value.length > MOST_CHARACTERS || this.value.split("\n", MOST_LINES + 1).length > MOST_LINES;
  }

  mark(spans: Span[]): void {
    const { value: text, isPlain } = this;
    const hidden = hiddenSpans(text);
    this.noteHidden(text, hidden);
    this.frame.classList.toggle("plain", isPlain);
    this.draw(isPlain ? [] : linesOf(text, [...this.colour(text).slice(0, MOST_COLOURS), ...hidden, ...spans]));
  }

  /** Selects some characters and brings them into view. */
  reveal(start: number, end: number): void {
    this.field.setSelectionRange(start, end);
    this.field.focus();
    const line = this.copy.children[lineAt(this.value, start) - 1];
    (line?.querySelector(".error, .warning") ?? line)?.scrollIntoView({ block: "nearest" });
  }

  private draw(lines: Line[]): void {
    const keys = lines.map((line) => JSON.stringify(line.pieces));
    const shorter = Math.min(keys.length, this.drawn.length);
    let [above, below] = [0, 0];
    while (above < shorter && keys[above] === this.drawn[above]) above++;
    while (above + below < shorter && keys.at(-1 - below) === this.drawn.at(-1 - below)) below++;
    for (const stale of [...this.copy.children].slice(above, this.drawn.length - below)) stale.remove();
    const fresh = fill(element("div"), ...lines.slice(above, lines.length - below).map(drawLine));
    const following = this.copy.children[above];
    if (following) following.before(...fresh.children);
    else this.copy.append(...fresh.children);
    this.drawn = keys;
  }

  private noteHidden(text: string, hidden: Span[]): void {
    const named = hidden
      .slice(0, 3)
      .map(({ start, end }) => `${spelled(text.slice(start, end))} on line ${lineAt(text, start)}`);
    const more = hidden.length > named.length ? ", and more" : "";
    fill(this.hiddenNote, named.length > 0 && `Invisible characters: ${named.join(", ")}${more}.`);
  }
}

/** The text goes in as it is, since the copy has to wrap exactly as the textarea does. */
function drawLine({ pieces }: Line): HTMLElement {
  const line = element("div", "line");
  for (const { text, kinds } of pieces) {
    const piece = element("span", [...kinds, ...(text ? [] : ["point"])].join(" "));
    piece.textContent = text;
    line.append(piece);
  }
  return line;
}

function hiddenSpans(text: string): Span[] {
  const spans: Span[] = [];
  for (const { 0: character, index } of text.matchAll(HIDDEN)) {
    if (spans.push({ start: index, end: index + character.length, kind: "invisible" }) >= MOST_HIDDEN) break;
  }
  return spans;
}

function lineAt(text: string, offset: number): number {
  return text.slice(0, offset).split("\n").length;
}
