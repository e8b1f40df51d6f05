// The page's state in a URL fragment. People keep links, so every version must stay readable.

import { deflate, fromBase64, inflate, toBase64Url } from "./bytes";
import { FIELDS, type Fields } from "./state";

const PREFIX = "#link=";
const VERSION = 1;
const MOST_BYTES = 1 << 20;
const DAMAGED = "This link is damaged, or was cut short on its way. Ask for it again, as plain text.";

export function isLink(fragment: string): boolean {
  return fragment.startsWith(PREFIX);
}

export async function writeLink(fields: Fields): Promise<string> {
  const json = new TextEncoder().encode(JSON.stringify(fields, [...FIELDS]));
  if (json.length > MOST_BYTES) throw new Error("A link holds at most 1 MiB. Shorten the policy or the trace.");
  return `${PREFIX}${VERSION}.${toBase64Url(await deflate(json))}`;
}

/** Throws an error whose message is for the user. */
export async function readLink(fragment: string): Promise<Fields> {
  const [, version, rest = ""] = /^(\d+)\.(.*)$/.exec(fragment.slice(PREFIX.length)) ?? [];
  // Mail and chat programs take the punctuation after a link for part of it.
  const data = /^([\w-]+)[.,;:!?)]*$/.exec(rest)?.[1];
  if (Number(version) > VERSION) {
    throw new Error(`This link was made by a newer validator. This one reads links up to version ${VERSION}.`);
  }
  if (version !== "1" || !data) throw new Error(DAMAGED);
  const fields = await readVersion1(data).catch(() => {
    throw new Error(DAMAGED);
  });
  if (!fields) throw new Error("This link holds more than 1 MiB, which no link from this page does.");
  return fields;
}

/** Null if it is too large. */
async function readVersion1(data: string): Promise<Fields | null> {
  const json = await inflate(fromBase64(data), "deflate", MOST_BYTES);
  if (!json) return null;
  const stored: unknown = JSON.parse(new TextDecoder("utf-8", { fatal: true }).decode(json));
  if (typeof stored !== "object" || stored === null || Array.isArray(stored)) throw new TypeError("not an object");
  const field = (name: keyof Fields): string => {
    const value = (stored as Record<string, unknown>)[name] ?? "";
    if (typeof value !== "string") throw new TypeError(`${name} is not text`);
    return value;
  };
  return {
    text: field("text"),
    policy: field("policy"),
    address: field("address"),
    user: field("user"),
    to: field("to"),
    facts: field("facts"),
    peer: field("peer"),
  };
}
