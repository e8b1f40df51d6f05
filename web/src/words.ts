// Numbers, places and citations as the page writes them.

import type { Place } from "./answers";
import { type Child, element, withAttributes } from "./dom";

export function number(value: number): string {
  return value.toLocaleString("en-US");
}

export function count(value: number, noun: string): string {
  return `${number(value)} ${noun}${value === 1 ? "" : "s"}`;
}

export function size(bytes: number): string {
  if (bytes < 1000) return count(bytes, "byte");
  return bytes < 1e6 ? `${Math.round(bytes / 1e3)} kB` : `${number(Math.round(bytes / 1e5) / 10)} MB`;
}

export function duration(ms: number): string {
  return ms < 1000 ? `${ms.toFixed(1)} ms` : `${(ms / 1000).toFixed(2)} s`;
}

export function place(where: Place): string {
  return "frame" in where ? `frame ${where.frame}` : `line ${where.line}`;
}

export function causeOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

/** A sentence of the core, with its `quoted` words set as code. */
export function prose(sentence: string): Child[] {
  const capitalised = sentence.replace(/^[a-z](?=[a-z']*[ ,:])/, (letter) => letter.toUpperCase());
  return capitalised.split(/`([^`]+)`/).map((piece, at) => (at % 2 ? element("code", "", piece) : piece));
}

/** "RFC 4412 §3.1", as a link to that section. */
export function citation(basis: string): HTMLElement {
  const [, rfc, section] = /^RFC (\d+)(?: §([\d.]+))?$/.exec(basis) ?? [];
  if (!rfc) return element("span", "", basis);
  const href = `https://www.rfc-editor.org/rfc/rfc${rfc}${section ? `#section-${section}` : ""}`;
  return withAttributes(element("a", "citation", basis), { href, target: "_blank", rel: "noreferrer" });
}
