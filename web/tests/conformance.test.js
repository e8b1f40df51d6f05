import assert from "node:assert/strict";
import { join } from "node:path";
import { test } from "node:test";
import { web } from "../scripts/paths.js";
import { serve } from "../scripts/server.js";
import { shared } from "./browser.js";

test("the browser build passes the conformance cases", async (context) => {
  const { server, url } = await serve(join(web, "generated"), 0);
  context.after(() => server.close());
  const page = await shared.browser.newPage();
  await page.goto(`${url}conformance.js`);
  const reports = await page.evaluate(async () => {
    const core = await import(location.href);
    await core.default({ module_or_path: "conformance_bg.wasm" });
    return JSON.parse(core.conformance());
  });
  await page.close();
  assert.deepEqual(
    reports.flatMap(({ failures }) => failures),
    [],
  );
  assert.ok(reports.length > 0 && reports.every(({ passed }) => passed > 0));
  context.diagnostic(`${reports.reduce((sum, { passed }) => sum + passed, 0)} cases in ${reports.length} groups`);
});
