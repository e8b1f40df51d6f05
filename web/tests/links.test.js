import assert from "node:assert/strict";
import { deflateSync } from "node:zlib";
import { drop, pageTest, press, shared, shows, type, visit } from "./browser.js";
import { capture, invite, packet } from "./sip.js";

// People have links like this one in their tickets. Never make it anew: it must open in every release.
const VERSION_1 =
  "#link=1.eJxljk1OwzAQRq9ifevUtJGQwFIkjlDBMs7CjYfWKBlHHqc_QlwEIbHlHlyIIyAS6IKu3_tm3jMyHTMMHsbNE7XZqM-3zchb9fX--mH5niSOqaXFOoWYQj4Z5YX1Y-dkhwJD7EJ7gsGekoTIqlIryzF5SqpStYUXtmgsW67rbXKcm8Yyu55UpSziIBaWR6Eksx8HuaOj64eOdB-6aTsX_Aqr21IvdamXV-XNRHOcwcHldnexHYfFn3DungAKOO8TicCcj16jwE8MzP8QFMgR5vILXr4Byqlt7Q";
const VERSION_1_FIELDS = {
  text: "Subject: Übung 🚨\nResource-Priority: dsn.flash",
  policy: `version = 1
order = ["dsn"]

[[grant]]
name = "ops"
users = ["ops@example.mil"]
sources = ["192.0.2.0/28"]
to = ["watch@example.mil"]
up-to = ["dsn.flash"]
`,
  address: "192.0.2.5",
  user: "ops@example.mil",
  to: "watch@example.mil",
};

async function fieldsOf(page) {
  const field = async (id) => [id, await page.inputValue(`#${id}`)];
  return Object.fromEntries(await Promise.all(Object.keys(VERSION_1_FIELDS).map(field)));
}

async function makeLink(page) {
  await press(page, "Make a link");
  await press(page, "Copy");
  await shows(page, "#link-status", "Copied");
  return page.evaluate(() => navigator.clipboard.readText());
}

function linkOf(json) {
  return `#link=1.${deflateSync(json).toString("base64url")}`;
}

pageTest("a stored version 1 link opens whole, even with a full stop after it", async (page) => {
  for (const ending of ["", "."]) {
    await visit(page, shared.url + VERSION_1 + ending);
    await shows(page, ".headline", "Forward with dsn.flash");
    assert.deepEqual(await fieldsOf(page), VERSION_1_FIELDS);
  }
});

pageTest("a link is made only on request, and carries every field", async (page) => {
  for (const [id, text] of Object.entries(VERSION_1_FIELDS)) await type(page, id, text);
  const link = await makeLink(page);
  assert.equal(page.url(), shared.url);
  assert.ok(link.startsWith(`${shared.url}#link=1.`));
  await visit(page, link);
  await shows(page, ".headline", "Forward with dsn.flash");
  assert.deepEqual(await fieldsOf(page), VERSION_1_FIELDS);
  assert.equal(page.url(), link);
  await type(page, "user", "supply@example.mil");
  assert.equal(page.url(), shared.url);
});

pageTest("a link from a capture holds the shown message and its sender", async (page) => {
  await press(page, "gets-wps");
  const calls = [
    packet("203.0.113.9", invite("Subject: private")),
    packet("192.0.2.5", invite("Resource-Priority: ets.1")),
  ];
  await drop(page, { "calls.pcap": capture(calls) });
  await page.locator(".arrow").nth(1).click();
  await visit(page, await makeLink(page));
  await shows(page, ".headline", "Forward with ets.1");
  assert.doesNotMatch(await page.inputValue("#text"), /private/);
});

pageTest("a link that replaces typed text can be undone", async (page) => {
  await type(page, "text", "ets.2");
  await page.goto(shared.url + VERSION_1);
  await shows(page, ".headline", "Forward");
  await press(page, "Undo");
  assert.equal(await page.inputValue("#text"), "ets.2");
});

pageTest("a link that cannot be read says why, and changes nothing", async (page) => {
  await type(page, "text", "ets.2");
  const refusals = [
    [VERSION_1.slice(0, -4), "damaged"],
    [`${VERSION_1.slice(0, 60)}AAAA${VERSION_1.slice(64)}`, "damaged"],
    ["#link=", "damaged"],
    [linkOf("[]"), "damaged"],
    [linkOf('{"text": 1}'), "damaged"],
    ["#link=2.any~form", "newer validator"],
    [linkOf(JSON.stringify({ text: "a".repeat(50 << 20) })), "more than 1 MiB"],
  ];
  for (const [fragment, reason] of refusals) {
    await page.goto(shared.url + fragment);
    await shows(page, "#failure", reason);
    await press(page, "Dismiss");
    assert.equal(await page.inputValue("#text"), "ets.2");
  }
});
