// A made-up trace, as sngrep saves it: a phone, two proxies of which the second strips the header, and a gateway.

const ELEMENTS = ["192.0.2.10", "192.0.2.1", "198.51.100.1", "203.0.113.5"];
const CALLEE = "sip:+12025550143@example.net";
const PRIORITY = "Resource-Priority: ets.0";

/** `hop` counts from the phone. A response travels its hop backwards. */
function message(ms: number, hop: number, start: string, method: string, ...headers: string[]): string[] {
  const isResponse = start.startsWith("SIP/2.0");
  const ends = ELEMENTS.slice(hop, hop + 2).map((host) => `${host}:5060`);
  const seconds = (ms / 1000).toFixed(6).padStart(9, "0");
  const vias = ELEMENTS.slice(0, hop + 1).map((host, at) => `Via: SIP/2.0/UDP ${host}:5060;branch=z9hG4bK74b${at}`);
  const hasTag = !/^INVITE|^SIP\/2.0 100/.test(start);
  return [
    `2025/03/04 09:15:${seconds} ${(isResponse ? ends.toReversed() : ends).join(" -> ")}`,
    start,
    // The ACK of a refusal goes one hop only.
    ...vias.toReversed().slice(0, method === "ACK" ? 1 : undefined),
    "From: <sip:+12025550100@example.net>;tag=9fxced76",
    `To: <${CALLEE}>${hasTag ? ";tag=8321234356" : ""}`,
    "Call-ID: 3848276298@192.0.2.10",
    `CSeq: 1 ${method}`,
    ...headers,
    "Content-Length: 0",
    "",
    "",
  ];
}

function request(ms: number, hop: number, method: string, ...headers: string[]): string[] {
  return message(ms, hop, `${method} ${CALLEE} SIP/2.0`, method, ...headers);
}

function response(ms: number, hop: number, status: string): string[] {
  return message(ms, hop, `SIP/2.0 ${status}`, "INVITE");
}

export const LOST_PRIORITY: string[] = [
  ...request(0, 0, "INVITE", PRIORITY),
  ...response(2, 0, "100 Trying"),
  ...request(4, 1, "INVITE", PRIORITY),
  ...response(15, 1, "100 Trying"),
  ...request(18, 2, "INVITE"),
  ...[2, 1, 0].flatMap((hop, step) => [
    ...response(61 + 12 * step, hop, "503 Service Unavailable"),
    ...request(62 + 12 * step, hop, "ACK"),
  ]),
];
