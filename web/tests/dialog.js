// Calls through one proxy, as packets.

import { packet } from "./sip.js";

export const [PHONE, PROXY, GATEWAY] = ["192.0.2.5", "192.0.2.1", "198.51.100.9"];

/** `vias` are hosts, the sender's first. */
export function message(start, { id, vias, value, from = "a", to, cseq = "1 INVITE", headers = [] }) {
  return [
    start,
    ...vias.map((host) => `Via: SIP/2.0/UDP ${host};branch=z9hG4bK-${host}-${id}-${cseq.replace(" ", "")}`),
    `From: <sip:${id}@example.net>;tag=${from}`,
    `To: <sip:watch@example.net>${to ? `;tag=${to}` : ""}`,
    `Call-ID: ${id}`,
    `CSeq: ${cseq}`,
    ...(value ? [`Resource-Priority: ${value}`] : []),
    ...headers,
    "Content-Length: 0\r\n\r\n",
  ].join("\r\n");
}

export const INVITE = "INVITE sip:watch@example.net SIP/2.0";

/** Four packets. The proxy gets `value` and passes on `onward`. */
export function call(id, value, onward = value, status = "200 OK") {
  const [near, far] = [[PHONE], [PROXY, PHONE]];
  return [
    packet(PHONE, message(INVITE, { id, vias: near, value }), PROXY, 1000),
    packet(PROXY, message(INVITE, { id, vias: far, value: onward }), GATEWAY, 1010),
    packet(GATEWAY, message(`SIP/2.0 ${status}`, { id, vias: far, to: "b" }), PROXY, 1240),
    packet(PROXY, message(`SIP/2.0 ${status}`, { id, vias: near, to: "b" }), PHONE, 1250),
  ];
}
