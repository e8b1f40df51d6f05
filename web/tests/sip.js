// Messages and captures for the tests.

export function invite(...headers) {
  const lines = ["INVITE sip:watch@example.mil SIP/2.0", "Via: SIP/2.0/UDP 192.0.2.9;branch=z9hG4bK1"];
  lines.push("To: <sip:watch@example.mil>", "Call-ID: 1@example.mil", "CSeq: 1 INVITE");
  return [...lines, ...headers, "Content-Length: 0", "", ""].join("\r\n");
}

/** A pcap record of one UDP datagram in raw IPv4. */
export function packet(source, message, destination = "192.0.2.1", ms = 0) {
  const payload = Buffer.from(message, "latin1");
  const head = Buffer.alloc(16 + 20 + 8);
  const length = 28 + payload.length;
  head.writeUInt32LE(Math.floor(ms / 1000), 0);
  head.writeUInt32LE((ms % 1000) * 1000, 4);
  head.writeUInt32LE(length, 8);
  head.writeUInt32LE(length, 12);
  head.set([0x45, 0, length >> 8, length & 255, 0, 0, 0, 0, 64, 17, 0, 0], 16);
  head.set(`${source}.${destination}`.split(".").map(Number), 28);
  head.writeUInt16BE(5060, 36);
  head.writeUInt16BE(5060, 38);
  head.writeUInt16BE(8 + payload.length, 40);
  return Buffer.concat([head, payload]);
}

export function capture(packets) {
  return Buffer.concat([Buffer.from("d4c3b2a1020004000000000000000000ffff000065000000", "hex"), ...packets]);
}
