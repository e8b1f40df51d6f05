// Checks the page against a capture in which a real proxy strips the header. The live tests run it.

import assert from "node:assert/strict";
import { test } from "node:test";
import { pageTest, shows, texts } from "./browser.js";

const { RPH_TEST_CAPTURE: file, RPH_TEST_ELEMENT: culprit } = process.env;
const NAME = "the page names the element that lost a live call's priority";

async function check(page) {
  assert.ok(culprit, "set RPH_TEST_ELEMENT to the element at fault, as `rph audit --calls` names it");
  await page.setInputFiles("#trace-picker", file);
  await shows(page, "#call-count", "the worst first");
  const findings = await texts(page, ".call-row:first-child .call-finding");
  const namesIt = (text) => text.includes(` ${culprit} removed `) && text.endsWith("priority-lost");
  assert.ok(findings.some(namesIt), `the first call should blame ${culprit}, but has ${JSON.stringify(findings)}`);

  const hop = page.locator(".arrow.marked").filter({ hasText: `priority lost at ${culprit}` });
  assert.ok((await hop.count()) > 0, `the ladder marks ${JSON.stringify(await texts(page, ".remark"))}`);
  assert.ok((await hop.first().textContent()).startsWith(`INVITE from ${culprit} to `));
  await hop.first().click();
  await shows(page, ".entry-head", "INVITE");
}

if (file) pageTest(NAME, check);
else test(NAME, { skip: "RPH_TEST_CAPTURE names no file" });
