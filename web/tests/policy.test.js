import assert from "node:assert/strict";
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { repository } from "../scripts/paths.js";
import { drop, pageTest, press, shows, texts, type } from "./browser.js";
import { invite } from "./sip.js";

const SMALL = 'version = 1\norder = ["dsn"]\n';
const GRANTS = `${SMALL}
[[grant]]
name = "gateway"
sources = ["192.0.2.0/28"]
up-to = ["dsn.flash"]

[[grant]]
name = "ops"
users = ["ops@example.mil"]
up-to = ["dsn.flash"]
`;

pageTest("an error is marked in place, and its button selects it", async (page) => {
  await type(page, "text", "dsn.flash");
  await type(page, "policy", '\uFEFF# Übung 🚨\nversion = 1\norder = ["dsnn"]\n');
  await shows(page, "#policy-findings .tone-error", "Did you mean dsn?");
  const [marked] = await texts(page, "#policy-copy .error");
  assert.match(marked, /^"?dsnn"?$/);
  await page.getByRole("button", { name: /^Line 3/ }).click();
  assert.equal(await page.$eval("#policy", (it) => it.value.slice(it.selectionStart, it.selectionEnd)), marked);
  await shows(page, "#entry", "no decision while the policy has errors");
  assert.ok(await page.locator("#ordering-card").isHidden());
});

pageTest("a warning is marked in place, and the policy still decides", async (page) => {
  await type(page, "text", "dsn.flash");
  await type(page, "policy", `${SMALL}trusted-peers = ["0.0.0.0/0"]\n`);
  await shows(page, "#policy-findings .tone-warning", "open-trust");
  assert.match((await texts(page, "#policy-copy .warning")).join(""), /0\.0\.0\.0\/0/);
  await shows(page, ".headline", "Reject with 403");
});

pageTest("the presets are the ready policies", async (page) => {
  const folder = join(repository, "policies");
  const files = readdirSync(folder).filter((file) => file.endsWith(".toml") && !file.includes(".test"));
  const names = files.sort().map((file) => file.replace(".toml", ""));
  assert.deepEqual(await texts(page, "#presets button"), names);
  for (const name of names) {
    await press(page, "Clear the policy");
    await page.locator("#ordering-card").waitFor({ state: "hidden" });
    await press(page, name);
    assert.equal(await page.inputValue("#policy"), readFileSync(join(folder, `${name}.toml`), "utf8"));
    await shows(page, "#policy-status", "Valid");
  }
});

pageTest("the caller's address and identity change the decision", async (page) => {
  await type(page, "policy", GRANTS);
  await type(page, "text", invite("Resource-Priority: dsn.flash"));
  await shows(page, ".headline", "Challenge with 407");
  await type(page, "user", "supply@example.mil");
  await shows(page, '[aria-label="The reply"]', "SIP/2.0 403 Forbidden");
  await type(page, "user", "ops@example.mil");
  await shows(page, ".explanation", "granted by ops");
  await type(page, "user", "");
  await type(page, "address", "192.0.2.5");
  await shows(page, ".explanation", "granted by gateway");
  await type(page, "address", "192.0.2.5:5060");
  await shows(page, "#address-fault", "Not an IP address");
  await shows(page, ".verdict", "Address unknown");
});

pageTest("a bare value goes to the destination, and the edits are shown", async (page) => {
  await press(page, "ng911");
  await type(page, "text", "esnet.999");
  await shows(page, ".headline", "Forward without priority");
  await type(page, "to", "urn:service:sos");
  assert.deepEqual(await texts(page, "#entry ins"), ["Resource-Priority: esnet.1"]);
  assert.deepEqual(await texts(page, "#entry del"), ["Resource-Priority: esnet.999"]);
  await shows(page, "#ordering .selected", "esnet.1 this call");
});

pageTest("the ordering shows ties on one row", async (page) => {
  await type(page, "policy", 'version = 1\norder = ["dsn.flash", ["ets.0", "wps.1"], "ets.4"]');
  await shows(page, "#ordering", "3 highest");
  const rows = await page.$$eval("#ordering tr", (all) => all.map((row) => [...row.cells].map((it) => it.textContent)));
  assert.deepEqual(rows, [
    ["Rank", "dsn", "ets", "wps"],
    ["3 highest", "dsn.flash", "", ""],
    ["2", "", "ets.0", "wps.1"],
    ["1 lowest", "", "ets.4", ""],
  ]);
});

pageTest("a local namespace gets a ladder and a place in the registry", async (page) => {
  await type(page, "text", "uc-000000.6");
  await shows(page, "#entry .tone-warning", "not a registered namespace");
  await press(page, "as-sip");
  await shows(page, ".rung.received", "2nd highest of 5");
  await shows(page, "#registry", "uc-000000");
});

pageTest("a policy file opens in any encoding that the core reads, and saves", async (page) => {
  const text = `# Übung\n${SMALL}`;
  const littleEndian = Buffer.from(`\uFEFF${text.replaceAll("\n", "\r\n")}`, "utf16le");
  for (const buffer of [littleEndian, Buffer.from(text, "utf16le").swap16(), Buffer.from(`\uFEFF${text}`)]) {
    await press(page, "Clear the policy");
    await page.setInputFiles("#policy-picker", { name: "border.toml", mimeType: "text/plain", buffer });
    await shows(page, "#policy-copy", "# Übung");
    assert.equal(await page.inputValue("#policy"), text);
  }
  const [download] = await Promise.all([page.waitForEvent("download"), press(page, "Save the policy")]);
  assert.equal(readFileSync(await download.path(), "utf8"), text);
});

pageTest("a policy file that cannot be read leaves the editor alone", async (page) => {
  await type(page, "policy", SMALL);
  await drop(page, { "old.toml": Buffer.from("\n# Übung", "latin1") });
  await shows(page, "#failure", /old\.toml was not opened: line 2, column 3.*UTF-8/i);
  await drop(page, { "huge.txt": Buffer.alloc(1_100_000, "#") }, "#policy-card");
  await shows(page, "#failure", "up to 1 MiB");
  assert.equal(await page.inputValue("#policy"), SMALL);
});
