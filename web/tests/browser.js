// One browser and one server for a test file, and a page that must stay to itself.

import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { delimiter, join } from "node:path";
import { after, before, test } from "node:test";
import { chromium } from "playwright-core";
import { site } from "../scripts/paths.js";
import { serve } from "../scripts/server.js";

const SITE_FILES = ["", "index.html", "style.css", "validator.js"];

export const shared = { browser: null, url: "" };
let server;

function findChromium() {
  const found = process.env.PATH.split(delimiter)
    .flatMap((folder) => ["chromium", "chromium-browser"].map((name) => join(folder, name)))
    .find(existsSync);
  assert.ok(found, "these tests need `chromium` on PATH");
  return found;
}

before(async () => {
  // Under a path, so that a URL that is not relative would fail.
  ({ server, url: shared.url } = await serve(site, 0, "/tools/rph/"));
  shared.browser = await chromium.launch({ executablePath: findChromium(), args: ["--disable-gpu", "--disable-quic"] });
});

after(async () => {
  await shared.browser?.close();
  server?.close();
});

/** A test on a fresh page. It also fails on any script error, or any request beyond the page's own files. */
export function pageTest(name, body, { address, expectedErrors, ...options } = {}) {
  test(name, async () => {
    const permissions = ["clipboard-read", "clipboard-write"];
    const context = await shared.browser.newContext({ permissions, ...options });
    const url = address ?? shared.url;
    const own = SITE_FILES.map((file) => new URL(file, url).href);
    const faults = [];
    context.on("request", (request) => {
      if (!own.includes(request.url()) && !request.url().startsWith("blob:")) faults.push(request.url());
    });
    context.on("weberror", (error) => faults.push(error.error().stack));
    context.on("console", (message) => {
      if (message.type() === "error" && !expectedErrors?.test(message.text())) faults.push(message.text());
    });
    try {
      const page = await context.newPage();
      await visit(page, url);
      await body(page);
      assert.deepEqual(faults, []);
    } finally {
      await context.close();
    }
  });
}

export async function visit(page, url) {
  await page.goto("about:blank");
  await page.goto(url);
  await page.locator("#registry li").first().waitFor();
  await settled(page);
}

export function settled(page) {
  return page.locator('#result[aria-busy="false"]').waitFor({ state: "attached" });
}

/** Waits for an element to hold some text, and fails with what it holds instead. */
export async function shows(page, selector, text) {
  try {
    await page.locator(selector).filter({ hasText: text }).first().waitFor();
  } catch {
    assert.fail(`${selector} should show ${text}, but shows ${JSON.stringify(await texts(page, selector))}`);
  }
}

export function texts(page, selector) {
  return page.locator(selector).allTextContents();
}

export async function press(page, name) {
  await page.getByRole("button", { name, exact: true }).click();
  await settled(page);
}

/** From a trace's calls to its messages. */
export function showMessages(page) {
  return page.locator("#view-messages").click();
}

export async function type(page, id, text) {
  await page.locator(`#${id}`).fill(text);
  await settled(page);
}

/** Replaces the message through the clipboard, as a user does. */
export async function paste(page, text) {
  await page.locator("#text").focus();
  await page.evaluate((copied) => navigator.clipboard.writeText(copied), text);
  await page.keyboard.press("ControlOrMeta+A");
  await page.keyboard.press("ControlOrMeta+V");
  await settled(page);
}

/** `files` maps names to their bytes. */
export async function drop(page, files, selector = "#text-card") {
  const encoded = Object.entries(files).map(([name, bytes]) => [name, Buffer.from(bytes).toString("base64")]);
  const dataTransfer = await page.evaluateHandle((entries) => {
    const transfer = new DataTransfer();
    for (const [name, base64] of entries) {
      transfer.items.add(new File([Uint8Array.from(atob(base64), (byte) => byte.charCodeAt(0))], name));
    }
    return transfer;
  }, encoded);
  await page.dispatchEvent(selector, "drop", { dataTransfer });
  await settled(page);
}
