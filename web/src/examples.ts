// Inputs to click, each showing one thing that goes wrong in the field.

import { LOST_PRIORITY } from "./lost-priority";
import { EMPTY, type State } from "./state";

export interface Example {
  name: string;
  state: State;
}

function invite(uri: string, from: string, host: string, ...headers: string[]): string[] {
  return [
    `INVITE ${uri} SIP/2.0`,
    `Via: SIP/2.0/UDP ${host};branch=z9hG4bK74bf9`,
    `From: <sip:${from}>;tag=9fxced76`,
    `To: <${uri}>`,
    `Call-ID: 3848276298@${host}`,
    "CSeq: 1 INVITE",
    ...headers,
    "Content-Length: 0",
  ];
}

function ngrepPacket(from: string, lines: string[]): string[] {
  return [`U ${from}:5060 -> 192.0.2.1:5060`, ...lines.map((line) => `${line}.`), ".", ""];
}

function gatewayCall(host: string, value: string): string[] {
  return ngrepPacket(
    host,
    invite("sip:+12025550143@example.net", "+12025550100@example.net", host, `Resource-Priority: ${value}`),
  );
}

function example(name: string, lines: string[], preset = "", fields: Partial<State> = {}): Example {
  return { name, state: { ...EMPTY, text: lines.join("\n"), policy: PRESETS[preset] ?? "", ...fields } };
}

const BORDER = `version = 1
order = ["dsn"]

[[grant]]
name = "duty-officers"
groups = ["duty-officers"]
up-to = ["dsn.flash"]

[[egress]]
name = "isdn-gateway"
peers = ["isdn"]
translate."dsn.flash" = "q735.1"
translate."dsn.immediate" = "q735.2"
translate."dsn.priority" = "q735.3"
translate."dsn.routine" = "q735.4"

[attributes."dsn.flash"]
dscp = 43
isup-precedence = 1
`;

const SIGNED_BY = `version = 1
order = ["ets"]
on.unauthorized = "strip"

[[grant]]
name = "priority-carrier"
signed-by = ["1234"]
up-to = ["ets.0"]
`;

const SIGNED_AT = 1797800000;

/** Its signature is only zeros, since the page checks none. */
function identity(caller: string, callee: string, value: string): string {
  const x5u = "https://cr.example.net/signer.pem";
  const header = { alg: "ES256", ppt: "rph", typ: "passport", x5u };
  const claims = { dest: { tn: [callee] }, iat: SIGNED_AT, orig: { tn: caller }, rph: { auth: [value] } };
  const encoded = (part: object): string =>
    btoa(JSON.stringify(part)).replaceAll("=", "").replaceAll("+", "-").replaceAll("/", "_");
  return `Identity: ${encoded(header)}.${encoded(claims)}.${"A".repeat(86)};info=<${x5u}>;alg=ES256;ppt=rph`;
}

export const EXAMPLES: Example[] = [
  example("Which end is highest?", ["wps.0, esnet.0"]),
  example("Faulty header", ["Resource-Priority: dsn.flsh, wps.2", "Resource-Priority: ets.1; q735.3"]),
  example(
    "911 call, repaired",
    invite("urn:service:sos", "+12025550100@example.net", "203.0.113.7", "Resource-Priority: esnet.999"),
    "ng911",
    { address: "203.0.113.7" },
  ),
  example(
    "Flash, refused",
    invite("sip:watch@example.mil", "supply@example.mil", "203.0.113.20", "Resource-Priority: dsn.flash"),
    "mlpp",
    { address: "203.0.113.20", user: "supply@example.mil" },
  ),
  example(
    "Flash, translated",
    invite("sip:+12025550143@example.mil", "watch@example.mil", "192.0.2.20", "Resource-Priority: dsn.flash"),
    "",
    { policy: BORDER, address: "192.0.2.20", user: "watch@example.mil", facts: "group=duty-officers", peer: "isdn" },
  ),
  example("Push-to-talk, lowered", ["Resource-Priority: mcpttp.12"], "mcptt", { user: "unit-7@mcptt.example.org" }),
  example(
    "ngrep trace",
    [
      ...gatewayCall("192.0.2.5", "ets.0, wps.2"),
      ...gatewayCall("203.0.113.66", "ets.0"),
      ...gatewayCall("192.0.2.6", "wps.7"),
    ],
    "gets-wps",
  ),
  example(
    "Token for another callee",
    invite(
      "sip:+12025550143@example.net",
      "+12025550100@example.net",
      "203.0.113.7",
      "Resource-Priority: ets.0",
      identity("12025550100", "12025550199", "ets.0"),
    ),
    "",
    { policy: SIGNED_BY, facts: `time=${SIGNED_AT}` },
  ),
  example("A lost priority", LOST_PRIORITY),
];
