import assert from "node:assert/strict";
import { drop, pageTest, press, showMessages, shows, texts, type } from "./browser.js";
import { call, GATEWAY, INVITE, message, PHONE, PROXY } from "./dialog.js";
import { capture, invite, packet } from "./sip.js";

const MIXED = capture([
  ...call("plain", null),
  ...call("sound", "wps.2"),
  ...call("busy", "wps.2", "wps.2", "486 Busy Here"),
  ...call("lowered", "wps.1", "wps.3"),
]);

const callers = async (page) => (await texts(page, ".call-parties")).map((text) => /sip:([^@]+)/.exec(text)[1]);
const focused = (page) => page.locator(":focus").ariaSnapshot();

pageTest("a capture opens on its calls, the worst first, with its messages one step away", async (page) => {
  await drop(page, { "mixed.pcap": MIXED });
  assert.deepEqual(await callers(page), ["lowered", "busy", "sound", "plain"]);
  await shows(page, ".call-row", /answered.*wps\.1.*set up in 250\.0 ms.*192\.0\.2\.1:5060 lowered wps\.1 to wps\.3/);
  const row = await texts(page, '.services tr:has(th:text-is("wps.2")) td');
  assert.deepEqual(row, ["2", "50.0%", "250 ms", "250 ms", "0", "0", "0"]);
  assert.deepEqual(await texts(page, ".arrow .values"), ["wps.1", "wps.3"]);
  assert.deepEqual(await texts(page, ".remark"), ["!priority lowered at 192.0.2.1:5060"]);

  await type(page, "call-search", "486");
  assert.deepEqual(await callers(page), ["busy"]);
  await page.locator(".arrow").nth(2).click();
  await press(page, "gets-wps");
  await shows(page, ".entry-head", "frame 11");
  await showMessages(page);
  assert.equal(await page.locator(".row").count(), 16);
  await drop(page, { "again.pcap": MIXED });
  assert.equal((await callers(page)).length, 4);
});

pageTest("one message, or calls of one message each, have no ladder", async (page) => {
  await type(page, "text", invite("Resource-Priority: wps.2"));
  assert.ok(await page.locator("#views").isHidden());
  await press(page, "ngrep trace");
  assert.ok(await page.locator("#views").isHidden());
  assert.equal(await page.locator(".row").count(), 3);
});

pageTest("the keyboard goes along the ladder, into a message and back", async (page) => {
  await press(page, "A lost priority");
  await page.locator("#call-list :checked").press("Tab");
  const lost =
    "INVITE from 198.51.100.1:5060 to 203.0.113.5:5060, no priority priority lost at 198.51.100.1:5060 0.018 seconds, line 46";
  assert.equal(/button "([^"]*)"/.exec(await focused(page))[1], lost);
  for (const key of ["Home", "ArrowDown", "ArrowDown", "Enter"]) await page.keyboard.press(key);
  await shows(page, ".entry-head", "line 23");
  assert.match(await focused(page), /^- region "The chosen message"/);
  await page.keyboard.press("Escape");
  assert.match(await focused(page), /button "INVITE .*ets\.0.*line 23/);
  for (const key of ["End", "Space", "Tab", "Enter"]) await page.keyboard.press(key);
  assert.match(await focused(page), /button "ACK from 192\.0\.2\.10:5060/);
});

pageTest("a late troubled call is listed among thousands, and each of its arrows opens", async (page) => {
  const many = (name, ...rest) => Array.from({ length: 1500 }, (_, at) => call(`${name}${at}`, ...rest)).flat();
  const packets = [...many("sound", "wps.2"), ...many("lost", "wps.2", null), ...call("late", "wps.2", "wps.0")];
  await page.setInputFiles("#trace-picker", { name: "big.pcap", mimeType: "", buffer: capture(packets) });
  await shows(page, "#call-count", "2,801 are not listed, 1,301 of them troubled");
  await type(page, "call-search", "priority-raised");
  assert.deepEqual(await callers(page), ["late"]);
  for (const at of [2, 0, 1, 3]) {
    await page.locator(".arrow").nth(at).click();
    await shows(page, ".entry-head", `frame ${12_001 + at}`);
  }
});

pageTest("a callee's re-INVITE is of its dialog, and a raised response is capped", async (page) => {
  const id = "dialog";
  const back = { id, vias: [GATEWAY], value: "wps.2", from: "b", to: "a", cseq: "7 INVITE" };
  const packets = [
    packet(PHONE, message(INVITE, { id, vias: [PHONE], value: "wps.2" })),
    packet(PROXY, message("SIP/2.0 200 OK", { id, vias: [PHONE], to: "b", value: "wps.0" }), PHONE),
    packet(GATEWAY, message(INVITE, back)),
    packet(GATEWAY, message(INVITE, { ...back, from: "made-up", cseq: "8 INVITE" })),
  ];
  await press(page, "gets-wps");
  await drop(page, { "dialog.pcap": capture(packets) });
  await page.locator(".arrow").nth(1).click();
  await shows(page, ".verdict", /Forward with wps\.2capped/);
  await shows(page, ".removed", "wps.0");
  await page.locator(".arrow").nth(2).click();
  await shows(page, ".verdict", /Forward with wps\.2dialog/);
  await page.locator(".arrow").nth(3).click();
  await shows(page, ".verdict", "Forward without priority");
});

pageTest("retransmissions are counted, and an incomplete count says so", async (page) => {
  const [first, ...rest] = call("again", "wps.2");
  await drop(page, { "cut.pcap": capture([first, first, first, ...rest, first.subarray(0, 30)]) });
  assert.deepEqual(await texts(page, ".repeats"), ["sent 3 times"]);
  await shows(page, "#incomplete", /count is incomplete.*truncated-file/);
});

pageTest("an inferred finding is shown as uncertain", async (page) => {
  const headers = ["Session-ID: ab30317f1a784dc48ff824d0d3715d86"];
  const legs = [
    message(INVITE, { id: "in", vias: [PHONE], value: "wps.2", headers }),
    message(INVITE, { id: "out", vias: [PROXY], headers }),
  ];
  await type(page, "text", legs.join(""));
  await shows(page, ".call-finding", "uncertain");
  await shows(page, ".arrow.uncertain", /\?priority lost at .* \(uncertain\)/);
  await shows(page, ".call-head", "It goes on as out, by its Session-ID");
});

pageTest("a preemption says who ended the call, and why", async (page) => {
  const headers = ['Reason: preemption;cause=1;text="<b>UA Preemption</b>"'];
  const bye = { id: "ended", vias: [PROXY], from: "b", to: "a", cseq: "2 BYE", headers };
  const last = packet(PROXY, message("BYE sip:a@example.net SIP/2.0", bye), PHONE, 9000);
  await drop(page, { "ended.pcap": capture([...call("ended", "dsn.routine"), last]) });
  await shows(page, ".call-row", "preempted by 192.0.2.1:5060 (<b>UA Preemption</b>)");
  assert.equal(await page.locator("#calls b").count(), 0);
});

pageTest(
  "on a phone, the marked hop and the column heads are in view, and only the ladder scrolls",
  async (page) => {
    const long = "x".repeat(200);
    const info = (at) => message("INFO sip:a SIP/2.0", { id: long, vias: [PHONE], to: "b", cseq: `${at + 2} INFO` });
    const later = Array.from({ length: 40 }, (_, at) => packet(PHONE, info(at), PROXY, 2000));
    await drop(page, { "long.pcap": capture([...call(long, `wps.2, ${long}.1`, null), ...later]) });
    const box = (selector) => page.locator(selector).boundingBox();
    const [flow, shaft] = [await box(".flow"), await box(".marked .shaft")];
    assert.ok(shaft.x >= flow.x && shaft.x + shaft.width <= flow.x + flow.width);
    await page.locator(".arrow.marked").press("End");
    assert.ok(Math.abs((await box(".flow-head")).y - (await box(".flow")).y) <= 2);
    assert.equal(await page.evaluate(() => document.documentElement.scrollWidth), 320);
  },
  { viewport: { width: 320, height: 700 }, hasTouch: true },
);
