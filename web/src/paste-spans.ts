// Finds the faulty characters of a cleaned message again in the text that was pasted.

import type { Entry } from "./answers";
import { type Span, spansOf } from "./spans";

/** What the reader puts before a bare value. */
const BARE_VALUE_LEAD = /^(?:Resource-Priority:)? /;
const MOST_SPANS = 500;

/** A line that the reader had to repair on the inside is not found, and gets no mark here. */
export function pasteSpans(paste: string, entries: Entry[]): Span[] {
  const lineStarts = [0, ...Array.from(paste.matchAll(/\n/g), ({ index }) => index + 1)];
  const starts = entries.map(({ place }) => ("line" in place ? lineStarts[place.line - 1] : undefined));
  const spans: Span[] = [];
  for (const [at, entry] of entries.entries()) {
    const [start, next] = [starts[at], starts[at + 1]];
    // Messages that share a line cannot be told apart.
    const sharesLine = start === next || start === starts[at - 1];
    if (start === undefined || sharesLine || spans.length >= MOST_SPANS) continue;
    const region = paste.slice(start, next);
    for (const span of spansOf(entry.findings)) {
      const found = locate(span, entry, region);
      if (found) spans.push({ kind: span.kind, start: start + found.start, end: start + found.end });
    }
  }
  return spans;
}

function locate(span: Span, { message, form }: Entry, region: string): Span | null {
  let [lineStart, searched] = [0, 0];
  // Matching the lines in order keeps two equal lines apart.
  for (const line of message.text.split("\r\n")) {
    const lead = form === "value" ? (BARE_VALUE_LEAD.exec(line)?.[0].length ?? 0) : 0;
    const pasted = line.slice(lead);
    const found = region.indexOf(pasted, searched);
    if (span.start < lineStart + line.length + 2) {
      const moved = (offset: number): number => found + Math.min(Math.max(offset - lineStart - lead, 0), pasted.length);
      return found < 0 ? null : { ...span, start: moved(span.start), end: moved(span.end) };
    }
    if (found >= 0) searched = found + pasted.length;
    lineStart += line.length + 2;
  }
  return null;
}
