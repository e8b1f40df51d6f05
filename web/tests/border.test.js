import assert from "node:assert/strict";
import { deflateSync } from "node:zlib";
import { drop, pageTest, press, shared, showMessages, shows, texts, type, visit } from "./browser.js";
import { capture, invite, packet } from "./sip.js";

const BORDER = `version = 1
order = ["wps", "dsn"]
mark = [{ name = "star-272", to = ["*272*"], entitled = true, value = "wps.1" }]
grant = [
  { name = "officers", groups = ["officers"], up-to = ["dsn.flash"], quota = { calls = 2, per-minute = 10 } },
  { name = "gateway", sources = ["198.51.100.10"], up-to = ["dsn.immediate"] },
]

[[egress]]
name = "isdn-gateway"
peers = ["isdn"]
next-hops = ["198.51.100.10"]
translate = { "dsn.flash" = "q735.1", "dsn.immediate" = "q735.2", "wps.3" = "ets.3" }

[[egress]]
name = "carrier"
next-hops = ["203.0.113.0/24", "2001:db8::/32"]
keep = []

[attributes."dsn.flash"]
dscp = 43
note = "<img src=x>"
serial = 9007199254740993
`;
const FLASH = invite("Resource-Priority: dsn.flash", "Require: resource-priority");
const ATTRIBUTES = ["dscp=43", "note=<img src=x>", "serial=9007199254740993"];

async function give(page, fields) {
  for (const [id, text] of Object.entries({ policy: BORDER, ...fields })) await type(page, id, text);
}

function particulars(page) {
  return page.$$eval(".particulars dt", (terms) =>
    Object.fromEntries(
      terms.map((term) => [term.textContent, [...term.nextSibling.children].map((it) => it.textContent)]),
    ),
  );
}

pageTest("a group meets a grant, until its quota is used up", async (page) => {
  await give(page, { text: FLASH, user: "ops@example.mil" });
  await shows(page, ".explanation", "there is no fact group");
  await type(page, "facts", "group=cooks\n\n group = officers ");
  await shows(page, ".headline", "Forward with dsn.flash");
  await shows(page, "#entry", "Name a peer to see what it gets");
  assert.deepEqual(await particulars(page), { Attributes: ATTRIBUTES });
  await type(page, "facts", "group=officers\nover-quota = officers");
  await shows(page, ".headline", "Reject with 403");
  await shows(page, ".verdict .facts", "over-quota");
});

pageTest("a line that is no fact is named beside the field, and the others still count", async (page) => {
  await type(page, "facts", "officers\ngroup=officers\ngrop=x\n=x\n<b>bold</b>=1");
  const faults = await texts(page, "#facts-fault p");
  assert.equal(faults.length, 4);
  assert.match(faults[0], /^Line 1 is left out: write a name and a value/);
  assert.match(faults[1], /^Line 3 is left out: no rule reads the fact grop; did you mean group/);
  assert.match(faults[2], /^Line 4 is left out: write a name and a value/);
  assert.match(faults[3], /<b>bold<\/b>/);
  assert.equal(await page.getAttribute("#facts", "aria-invalid"), "true");
  await give(page, { text: FLASH });
  await shows(page, ".headline", "Forward with dsn.flash");
  await type(page, "facts", "x\n".repeat(1000));
  await shows(page, "#facts-fault", "And 995 more lines");
  await type(page, "facts", "");
  assert.deepEqual(await texts(page, "#facts-fault"), [""]);
  assert.equal(await page.getAttribute("#facts", "aria-invalid"), "false");
});

pageTest("a peer gets its translation, while the rank stays ours", async (page) => {
  await give(page, { text: FLASH, facts: "group=officers", peer: "isdn" });
  await shows(page, ".tone-good .headline", "Forward to peer isdn with q735.1");
  assert.deepEqual(await particulars(page), {
    "Your values": ["dsn.flash"],
    "Egress table": ["isdn-gateway"],
    "The peer gets": ["q735.1"],
    Attributes: ATTRIBUTES,
  });
  assert.deepEqual(await texts(page, '[aria-label="The request that the peer gets"] ins'), [
    "Resource-Priority: q735.1",
  ]);
  assert.deepEqual(await texts(page, "#entry del"), ["Resource-Priority: dsn.flash"]);
  assert.deepEqual(await texts(page, ".rung[aria-current]"), [
    "dsn.flash 2nd highest of 5",
    "q735.1 2nd highest of 5, as the peer gets it",
  ]);
  await shows(page, "#ordering .selected", "dsn.flash this call");
  await shows(page, "#policy-contents", "2 egress tables");
});

pageTest("a subscriber's level stands on its ladder beside its translation", async (page) => {
  const text = invite().replaceAll("watch", "*2725550100");
  await give(page, { text, facts: "entitled=wps.3\npeer=isdn" });
  assert.deepEqual(await texts(page, ".rung[aria-current]"), [
    "wps.3 4th highest of 5, set by the policy",
    "ets.3 4th highest of 5, as the peer gets it",
  ]);
});

pageTest("an address is the next hop, and anything else a label", async (page) => {
  await give(page, { text: FLASH, facts: "group=officers" });
  for (const peer of ["203.0.113.7", "2001:db8::7", "[2001:db8::7]"]) {
    await type(page, "peer", peer);
    await shows(page, ".headline", /^Forward to next hop \S+7 without priority$/);
    await shows(page, ".particulars", "carrier");
    assert.deepEqual(await texts(page, "#entry del"), ["Resource-Priority: dsn.flash", "Require: resource-priority"]);
  }
  for (const peer of ["203.0.113.7:5060", "203.0.113", "2001:db8::/32", "[2001:db8::7]:5060"]) {
    await type(page, "peer", peer);
    await shows(page, "#peer-fault", "taken as a label");
  }
  await type(page, "peer", "<i>`x`</i>");
  await shows(page, ".headline", "Forward to peer <i>`x`</i> with dsn.flash");
  await shows(page, ".explanation", "No egress table meets this peer");
  assert.deepEqual(await texts(page, "#peer-fault"), [""]);
});

pageTest("a peer's value is translated back, and only a cap is a warning", async (page) => {
  await give(page, { text: "q735.2", address: "198.51.100.10" });
  await shows(page, ".verdict.tone-good .facts", "translated");
  await shows(page, ".headline", "Forward with dsn.immediate");
  await type(page, "text", "q735.1");
  await shows(page, ".verdict.tone-warning .facts", "capped");
  await shows(page, ".rung.leaves", "dsn.immediate");
  await give(page, { policy: `on.unauthorized = "strip"\n${BORDER}`, text: "q735.2, wps.1" });
  await shows(page, ".verdict.tone-warning", "wps.1 is not granted");
});

pageTest("a trace's summary and list go by the facts too", async (page) => {
  await give(page, { facts: "group=officers", peer: "isdn" });
  await drop(page, { "calls.pcap": capture([packet("192.0.2.5", FLASH), packet("192.0.2.6", FLASH)]) });
  await showMessages(page);
  await shows(page, "#summary", "2 granted");
  assert.deepEqual(await texts(page, "#list .tone-good"), ["granted", "granted"]);
});

pageTest("a link carries the facts and the peer, and an older one empties them", async (page) => {
  const fields = () => Promise.all(["#facts", "#peer"].map((id) => page.inputValue(id)));
  const given = ["group=officers\nentitled=wps.2", "isdn"];
  await give(page, { text: FLASH, facts: given[0], peer: given[1] });
  await press(page, "Make a link");
  await shows(page, "#link-status", "characters");
  await visit(page, await page.inputValue("#link"));
  await shows(page, ".headline", "Forward to peer isdn with q735.1");
  assert.deepEqual(await fields(), given);
  await page.goto(`${shared.url}#link=1.${deflateSync('{"text":"ets.2"}').toString("base64url")}`);
  await shows(page, ".rung.received", "ets.2");
  assert.deepEqual(await fields(), ["", ""]);
  await press(page, "Undo");
  assert.deepEqual(await fields(), given);
});
