// Cuts text into lines, and lines into pieces that carry the classes of the spans over them.

import type { Finding } from "./answers";

export interface Span {
  start: number;
  end: number;
  kind: string;
}

export interface Piece {
  text: string;
  /** An empty piece with kinds points between two characters, where something is missing. */
  kinds: string[];
}

export interface Line {
  text: string;
  pieces: Piece[];
}

export function spansOf(findings: Finding[]): Span[] {
  return findings
    .filter(({ line, end }) => line > 0 && end > 0)
    .map(({ start, end, severity }) => ({ start, end, kind: severity }));
}

export function linesOf(text: string, spans: Span[]): Line[] {
  const waiting = spans.toSorted((one, other) => other.start - one.start);
  let open: Span[] = [];
  let start = 0;
  return text.split("\n").map((raw, at, all) => {
    const next = start + raw.length + 1;
    const line = at < all.length - 1 ? raw.replace(/\r$/, "") : raw;
    while ((waiting.at(-1)?.start ?? next) < next) open.push(...waiting.splice(-1));
    const pieces = piecesOf(line, start, open);
    open = open.filter((span) => span.end > next);
    start = next;
    return { text: line, pieces };
  });
}

function piecesOf(line: string, origin: number, spans: Span[]): Piece[] {
  const within = (offset: number): number => Math.min(Math.max(offset - origin, 0), line.length);
  const local = spans.map(({ start, end, kind }) => ({ start: within(start), end: within(end), kind }));
  const cuts = new Set([0, line.length, ...local.flatMap(({ start, end }) => [start, end])]);
  const kinds = (test: (span: Span) => boolean): string[] => local.filter(test).map(({ kind }) => kind);
  return [...cuts]
    .sort((one, other) => one - other)
    .flatMap((cut, at, sorted) => [
      { text: "", kinds: kinds(({ start, end }) => start === cut && end === cut) },
      { text: line.slice(cut, sorted[at + 1]), kinds: kinds(({ start, end }) => start <= cut && cut < end) },
    ])
    .filter((piece) => piece.text || piece.kinds.length > 0);
}
