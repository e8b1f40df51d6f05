import assert from "node:assert/strict";
import { pageTest, paste, press, shows, texts, type } from "./browser.js";
import { invite } from "./sip.js";

pageTest("pasted values stand on their ladders, with their ranks in words", async (page) => {
  await paste(page, "WPS.0, esnet.0");
  await shows(page, ".entry-head", "Valid");
  assert.deepEqual(await texts(page, ".rung[aria-current]"), ["wps.0 highest of 5", "esnet.0 lowest of 5"]);
  await shows(page, "#result-announcement", "Valid");
});

pageTest("the result follows the keys", async (page) => {
  await page.locator("#text").pressSequentially("dsn.flas");
  await shows(page, "#entry .help", "Did you mean dsn.flash?");
  await page.keyboard.type("h");
  await shows(page, ".rung[aria-current]", "dsn.flash 2nd highest of 5");
  assert.deepEqual(await texts(page, "#entry .finding, #text-copy .error"), []);
});

pageTest("a fault is marked in the paste and in the message, after text of several bytes", async (page) => {
  const message = invite("Subject: Übung 🚨 演習", "Resource-Priority: wps.1, dsn.flsh");
  await paste(page, `As captured:\n${message.replaceAll(/^(?=.)/gm, "> ")}`);
  await shows(page, "#entry .finding", "dsn.flash");
  assert.deepEqual(await texts(page, "#entry mark"), ["dsn.flsh"]);
  assert.deepEqual(await texts(page, "#text-copy .error"), ["dsn.flsh"]);
  const section = page.getByRole("link", { name: "RFC 4412 §3.1" });
  assert.equal(await section.getAttribute("href"), "https://www.rfc-editor.org/rfc/rfc4412#section-3.1");
});

pageTest("of two equal lines, the second is marked as the repeat", async (page) => {
  await paste(page, invite("Resource-Priority: ets.1", "Resource-Priority: ets.1"));
  await shows(page, "#entry .finding", "Line 7");
  const marked = await page.$$eval("#text-copy .line", (lines) => lines.findIndex((it) => it.querySelector(".error")));
  assert.equal(marked + 1, 7);
});

pageTest("something missing is pointed at", async (page) => {
  await paste(page, "dsn.");
  await shows(page, "#entry .finding", "Error");
  assert.equal(await page.locator("#entry mark").count(), 1);
  assert.equal(await page.locator("#text-copy .error").count(), 1);
});

pageTest("a long message is folded until asked for", async (page) => {
  await paste(page, invite("Resource-Priority: ets.1"));
  assert.equal((await texts(page, "#entry .wire .line")).length, 2);
  await press(page, "Show all 7 lines");
  await shows(page, "#entry .wire", "Call-ID: 1@example.mil");
});

pageTest("the accepted values of a 417 are ranked too", async (page) => {
  await paste(page, "SIP/2.0 417 Unknown Resource-Priority\nAccept-Resource-Priority: q735.0, q735.4\n");
  assert.deepEqual(await texts(page, ".rung.accepted"), ["q735.0 highest of 5", "q735.4 lowest of 5"]);
});

pageTest("prose gets a note, not a verdict", async (page) => {
  await paste(page, "The call did not go through this morning");
  await shows(page, "#notices", "No SIP message");
  assert.deepEqual(await texts(page, "#entry *"), []);
});

pageTest("every example gives its answer", async (page) => {
  const answers = {
    "Which end is highest?": "esnet.0 lowest of 5",
    "Faulty header": "2 errors",
    "911 call, repaired": "Forward with esnet.1",
    "Flash, refused": "Reject with 403 Forbidden",
    "Flash, translated": "Forward to peer isdn with q735.1",
    "Push-to-talk, lowered": "Forward with mcpttp.4",
    "ngrep trace": "From 203.0.113.66, as the trace says",
    "Token for another callee": "token-wrong-callee",
    "A lost priority": "198.51.100.1:5060 removed ets.0",
  };
  assert.deepEqual(await texts(page, "#examples button"), Object.keys(answers));
  for (const [example, answer] of Object.entries(answers)) {
    await press(page, example);
    await shows(page, "#entry, #call", answer);
  }
});

pageTest("nothing typed is lost to an example or a preset", async (page) => {
  const fields = () => Promise.all(["#text", "#policy", "#user"].map((id) => page.inputValue(id)));
  await type(page, "text", "ets.2");
  await type(page, "policy", "# mine");
  await type(page, "user", "me@example.org");
  await press(page, "mlpp");
  await press(page, "Faulty header");
  await type(page, "text", "typed over the example");
  await press(page, "Undo");
  await press(page, "Undo");
  assert.deepEqual(await fields(), ["ets.2", "# mine", "me@example.org"]);

  await press(page, "Redo");
  await press(page, "ng911");
  await press(page, "Undo");
  await press(page, "Undo");
  assert.equal(await page.inputValue("#text"), "typed over the example");
});

pageTest("the registry is searched by name, value and RFC", async (page) => {
  await shows(page, "#registry-count", "48 namespaces");
  const found = async (words) => {
    await type(page, "registry-search", words);
    return texts(page, "#registry strong");
  };
  assert.deepEqual(await found("RFC 8101"), ["mcpttp", "mcpttq"]);
  assert.deepEqual(await found("flash"), ["dsn", "drsn"]);
  assert.deepEqual(await found("crts"), ["crts-000000 to crts-000009"]);
  assert.deepEqual(await found("ETS.3"), ["ets"]);
  await shows(page, "#registry .selected", "3 4th highest of 5");
  assert.deepEqual(await found("nothing"), []);
});
