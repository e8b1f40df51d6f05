import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import { repository } from "../scripts/paths.js";
import { drop, pageTest, paste, press, showMessages, shows, texts, type } from "./browser.js";
import { capture, invite, packet } from "./sip.js";

const ORDINARY = packet("192.0.2.5", invite("Resource-Priority: wps.2"));
const CALLS = capture([
  ORDINARY,
  packet("203.0.113.66", invite("Resource-Priority: ets.0")),
  packet("192.0.2.5", invite("Subject: \xff\xfe", "Resource-Priority: wps.9")),
]);

function manyCalls(count) {
  return capture([...Array(count).fill(ORDINARY), packet("192.0.2.5", invite("Resource-Priority: ets.7"))]);
}

pageTest("a dropped capture is summed up, and each packet decided by its own source", async (page) => {
  await press(page, "gets-wps");
  await drop(page, { "calls.pcap": CALLS });
  await showMessages(page);
  assert.deepEqual(await texts(page, ".figures dd"), ["3", "3", "1", "0"]);
  await shows(page, "#entry .verdict", "From 203.0.113.66");
  await shows(page, ".headline", "Forward without priority");
  await page.locator("#list :checked").press("ArrowUp");
  await shows(page, ".headline", "Forward with wps.2");

  await press(page, "wps.9");
  assert.deepEqual(await texts(page, ".row-place"), ["frame 3"]);
  assert.deepEqual(await texts(page, "#entry mark"), ["wps.9"]);
  await page
    .getByRole("button", { name: /^Show all/ })
    .first()
    .click();
  await shows(page, "#entry .wire", "Subject: \\xff\\xfe");
});

pageTest("the list is filtered, and a choice outlasts a change of policy", async (page) => {
  await drop(page, { "calls.pcap.gz": gzipSync(CALLS) });
  await showMessages(page);
  await page.locator(".row").nth(1).click();
  await press(page, "gets-wps");
  await shows(page, ".entry-head", "frame 2");
  await page.selectOption("#list-filter", "problems");
  assert.deepEqual(await texts(page, ".row-place"), ["frame 2", "frame 3"]);
  await type(page, "list-search", "203.0.113");
  assert.deepEqual(await texts(page, ".row-place"), ["frame 2"]);
});

pageTest("the file button takes real tools' output, and closing it brings the text back", async (page) => {
  await type(page, "text", "dsn.flash");
  for (const [file, form] of [
    ["call.pcap", "pcap"],
    ["ngrep-byline.txt", "ngrep"],
    ["tshark-tree.txt", "wireshark"],
  ]) {
    const [chooser] = await Promise.all([page.waitForEvent("filechooser"), press(page, "Open a trace or capture")]);
    await chooser.setFiles(join(repository, "traces/reader/tests/fixtures", file));
    await shows(page, ".entry-head", `${form}, `);
  }
  await press(page, "Close the file");
  await shows(page, ".rung.received", "dsn.flash");
});

pageTest("a capture and a policy are dropped together, but not two captures", async (page) => {
  await drop(page, { "calls.pcap": CALLS, "edge.toml": readFileSync(join(repository, "policies/gets-wps.toml")) });
  await showMessages(page);
  await shows(page, "#list", "granted");
  await drop(page, { "a.pcap": CALLS, "b.pcap": CALLS });
  await shows(page, "#failure", "one trace");
});

pageTest("what cannot be read is named, and the rest is reported", async (page) => {
  await drop(page, { "cut.pcap": CALLS.subarray(0, -40) });
  await shows(page, "#notices", "truncated-file");
  await showMessages(page);
  await shows(page, "#list", "ets.0");
  await drop(page, { "calls.zip": "PK\x03\x04" });
  await shows(page, "#notices", "zip archive");
});

pageTest("a large capture shows progress, counts all, and lists its one late fault", async (page) => {
  await page.evaluate(() => {
    const bar = document.getElementById("progress-bar");
    window.fractions = [];
    new MutationObserver(() => window.fractions.push(bar.value)).observe(bar, { attributes: true });
  });
  await page.setInputFiles("#trace-picker", { name: "big.pcap", mimeType: "", buffer: manyCalls(50_000) });
  await showMessages(page);
  await shows(page, ".figures", "50,001");
  assert.ok((await page.evaluate(() => window.fractions)).some((fraction) => fraction > 0 && fraction < 1));
  assert.equal(await page.locator(".row").count(), 301);
  await shows(page, ".entry-head", "frame 50001");
});

pageTest("work on a file stops when the file is closed", async (page) => {
  await type(page, "text", "dsn.flash");
  const stopped = Promise.race(page.workers().map((worker) => new Promise((resolve) => worker.on("close", resolve))));
  // Gigabytes that take no memory, since a file may name the same blob many times.
  await page.evaluate((message) => {
    const dataTransfer = new DataTransfer();
    dataTransfer.items.add(new File(Array(2000).fill(new Blob([message.repeat(20_000)])), "endless.txt"));
    dispatchEvent(new DragEvent("drop", { dataTransfer }));
  }, invite("Resource-Priority: wps.2"));
  await shows(page, "#progress", "Reading");
  await press(page, "Close the file");
  await stopped;
  await shows(page, ".rung.received", "dsn.flash");
  assert.ok(await page.locator("#progress").isHidden());
});

pageTest("a very long paste is taken as a file", async (page) => {
  await paste(page, invite("Resource-Priority: wps.2").repeat(2000));
  await shows(page, "#file", "Pasted text");
  await showMessages(page);
  await shows(page, ".figures", "2,000");
});
