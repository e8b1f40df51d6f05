// A request's signed tokens: what each says, what agrees with the request, and what this page cannot check.

import type { Entry, Token, TokenCheck } from "../answers";
import { type Child, element, scroller } from "../dom";
import { prose } from "../words";
import { badge, type Tone } from "./findings";

const QUESTIONS: Record<TokenCheck["name"], string> = {
  form: "It is a full `rph` PASSporT, for ES256",
  method: "It is on an INVITE",
  caller: "`orig` is the caller",
  callee: "`dest` is the callee in `To`",
  sph: "Any `sph` agrees with the request",
  time: "`iat` is fresh",
  values: "`auth` lists a value of the request",
};

const NEVER_CHECKED = [
  "The signature is right",
  "The certificate is trusted, valid and not revoked",
  "No other call has used it",
];

const LIMITS =
  "This page fetches no certificate, so a forged token looks the same here as a real one. `rph decide --trust` checks the signature. To see what a valid token would give, add a fact such as `signer=1234`.";

export function tokensView({ tokens, tokenTime }: Entry): HTMLElement | null {
  if (tokens.length === 0) return null;
  const time = new Date(Number(tokenTime) * 1000);
  const when = Number.isNaN(time.getTime()) ? "" : ` at ${time.toISOString().replace(/T(.{8}).*/, " $1 UTC")}`;
  return element(
    "section",
    "tokens",
    ...tokens.flatMap((token) => tokenView(token, when)),
    element("p", "hint", ...prose(LIMITS)),
  );
}

function tokenView({ number, header, payload, checks }: Token, when: string): Child[] {
  const outcomes = Object.entries(QUESTIONS).map(([name, question]) => {
    const check = checks.find((it) => it.name === name);
    const text = name === "time" ? question + when : question;
    if (!check || check.code === "token-unchecked") return outcome("neutral", "Not checked", text);
    return check.code
      ? outcome("error", "Fails", `${text}: ${check.cause} (${check.code})`)
      : outcome("good", "Holds", text);
  });
  const parts = [header, payload].map((json) => json && element("code", "", json));
  return [
    element("h4", "", `Token ${number}`),
    (header || payload) && scroller(`Token ${number}, decoded`, "decoded", ...parts),
    element("ul", "checks", ...outcomes, ...NEVER_CHECKED.map((text) => outcome("neutral", "Not checked", text))),
  ];
}

function outcome(tone: Tone, label: string, text: string): HTMLElement {
  return element("li", "", badge(tone, label), element("span", "", ...prose(text)));
}
