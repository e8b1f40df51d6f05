import assert from "node:assert/strict";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { site } from "../scripts/paths.js";
import { drop, pageTest, paste, press, shared, showMessages, shows, texts, type } from "./browser.js";
import { capture, invite, packet } from "./sip.js";

const MARKUP = "<img src=x onerror=alert(1)><script>alert(2)</script>";

pageTest("markup stays text in a header, a policy, a field and a file name", async (page) => {
  const assertInert = async () => assert.equal(await page.locator("body :is(img, script)").count(), 0);
  await type(page, "policy", `version = 1\norder = ["dsn"]\n"${MARKUP}" = 1`);
  await shows(page, "#policy-findings", "<img");
  await assertInert();
  await press(page, "mlpp");
  await type(page, "user", MARKUP);
  const message = invite(`Resource-Priority: ${MARKUP}`);
  await paste(page, message + message);
  await shows(page, ".arrow", "<img");
  await assertInert();
  await showMessages(page);
  await shows(page, "#entry .wire", `Resource-Priority: ${MARKUP}`);
  await shows(page, "#summary", "<img");
  await assertInert();
  await drop(page, { [MARKUP]: message });
  await shows(page, "#file-name", MARKUP);
  await assertInert();
});

pageTest("control and direction characters are spelled out", async (page) => {
  await paste(page, invite("Resource-Priority: dsn.\u202Ehsalf\u0007"));
  await shows(page, "#text-hidden", "U+202E on line 6, U+0007 on line 6");
  assert.deepEqual(await texts(page, "#entry .wire .spelled"), ["U+202E", "U+0007"]);
  const [result] = await texts(page, "#result");
  assert.ok(!result.includes("\u202E") && !result.includes("\u0007"));
});

pageTest("no request leaves the page, and nothing is stored", async (page) => {
  await shows(page, ".promise", "Nothing you paste or open leaves this page");
  const requests = [];
  page.context().on("request", (request) => requests.push(request.url()));
  for (const example of await texts(page, "#examples button")) await press(page, example);
  await drop(page, { "call.pcap": capture([packet("192.0.2.5", invite("Resource-Priority: ets.1"))]) });
  await press(page, "Make a link");
  await shows(page, "#link-status", "characters");
  assert.deepEqual(requests, []);
  assert.deepEqual(await page.context().storageState({ indexedDB: true }), { cookies: [], origins: [] });
  assert.equal(await page.evaluate(() => sessionStorage.length), 0);
});

pageTest(
  "neither the page nor a worker may connect, even to its own server",
  async (page) => {
    assert.ok(page.workers().length > 0);
    for (const scope of [page, ...page.workers()]) {
      const attempt = (url) =>
        fetch(url).then(
          () => "fetched",
          () => "refused",
        );
      assert.equal(await scope.evaluate(attempt, shared.url), "refused");
    }
  },
  { expectedErrors: /Content Security Policy/ },
);

pageTest(
  "a copy on disk works offline",
  async (page) => {
    await press(page, "911 call, repaired");
    await shows(page, ".headline", "Forward with esnet.1");
  },
  { address: pathToFileURL(join(site, "index.html")).href, offline: true },
);
