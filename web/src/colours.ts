// Syntax colours. They help the eye and judge nothing.

import type { Span } from "./spans";

const TOML = /(?<string>"(?:[^"\\\n]|\\.)*"?|'[^'\n]*'?)|(?<comment>#.*)|(?<keyword>^\[\[?[\w."-]+\]\]?)/gm;
const SIP = /(?<keyword>(?:Accept-)?Resource-Priority(?=[ \t]*:))/gi;

function colours(pattern: RegExp): (text: string) => Span[] {
  return (text) =>
    Array.from(text.matchAll(pattern), ({ 0: match, index, groups = {} }) => ({
      start: index,
      end: index + match.length,
      kind: Object.keys(groups).find((name) => groups[name]) ?? "",
    }));
}

export const policyColours = colours(TOML);
export const messageColours = colours(SIP);
