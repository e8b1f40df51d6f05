import assert from "node:assert/strict";
import axe from "axe-core";
import { pageTest, press, shows, texts, type } from "./browser.js";
import { invite } from "./sip.js";

const DESKTOP = { width: 1440, height: 900 };
const PHONE = { width: 320, height: 700 };

/** Calls `check` in each state that draws something new. */
async function tour(page, check) {
  await check("empty");
  for (const example of await texts(page, "#examples button")) {
    await press(page, example);
    await check(example);
  }
  await page.locator(".arrow.marked").click();
  await check("a message of a call");
  const long = "x".repeat(300);
  await press(page, "Flash, translated");
  await type(page, "policy", `${await page.inputValue("#policy")}note = "${long.slice(0, 100)}"`);
  await type(page, "facts", `group=duty-officers\n${long}=1\n${long}`);
  await type(page, "peer", "1.".repeat(150));
  await shows(page, ".particulars", "note=x");
  await check("long facts and peer");
  await type(page, "text", invite(`Resource-Priority: ${long}.1, dsn.${long}`).repeat(2));
  await type(page, "policy", `version = 1\norder = ["${long}"]`);
  await shows(page, "#policy-status", "error");
  await check("long faults");
  await press(page, "Make a link");
  await shows(page, "#link-status", "characters");
  await check("link dialog");
}

for (const [colorScheme, viewport] of [
  ["light", DESKTOP],
  ["dark", PHONE],
]) {
  const audit = async (page) => {
    await page.evaluate(axe.source);
    await tour(page, async (state) => {
      // Preloading would have axe fetch the style sheet, which the page forbids.
      const { violations } = await page.evaluate(() => window.axe.run({ preload: false }));
      const found = violations.flatMap(({ id, nodes }) =>
        nodes.map((node) => `${id}: ${node.target} ${node.failureSummary}`),
      );
      assert.deepEqual(found, [], state);
    });
  };
  pageTest(`axe finds nothing in ${colorScheme} at ${viewport.width} pixels`, audit, { colorScheme, viewport });
}

pageTest(
  "nothing scrolls sideways at phone width",
  (page) =>
    tour(page, async (state) => {
      assert.equal(await page.evaluate(() => document.documentElement.scrollWidth), PHONE.width, state);
    }),
  { viewport: PHONE, hasTouch: true },
);

pageTest(
  "the marks lie under the text, also where lines wrap",
  async (page) => {
    await press(page, "mlpp");
    await type(page, "text", invite(`Subject: ${"long\tand wrapped ".repeat(20)}`, `Via: ${"y".repeat(200)}`));
    for (const id of ["#text", "#policy"]) {
      assert.equal(
        await page.$eval(id, (it) => it.scrollHeight - it.clientHeight + it.scrollWidth - it.clientWidth),
        0,
        id,
      );
      assert.equal((await texts(page, `${id}-copy .line`)).join("\n"), await page.inputValue(id));
    }
  },
  { viewport: PHONE },
);

pageTest("the keyboard alone gets from a value to a link, and back", async (page) => {
  const isFocused = (selector) => page.$eval(selector, (target) => target === document.activeElement);
  const tabTo = async (selector, key = "Tab") => {
    for (let presses = 0; presses < 50 && !(await isFocused(selector)); presses++) await page.keyboard.press(key);
    assert.ok(await isFocused(selector), selector);
  };
  await tabTo("#text");
  await page.keyboard.type("uc-000000.0");
  await tabTo("#presets button");
  await page.keyboard.press("Enter");
  await shows(page, "#result-announcement", "Forward with uc-000000.0");
  await tabTo("#facts", "Shift+Tab");
  await page.keyboard.type("group=a\ngroup");
  await shows(page, "#facts-fault", "Line 2");
  await page.keyboard.press("Tab");
  await page.keyboard.type("isdn");
  await shows(page, "#result-announcement", "Forward to peer isdn with uc-000000.0");
  await tabTo("#share", "Shift+Tab");
  await page.keyboard.press("Enter");
  await shows(page, "#link-status", "characters");
  assert.ok(await isFocused("#link"));
  await page.keyboard.press("Escape");
  assert.ok(await isFocused("#share"));
});
