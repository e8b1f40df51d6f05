import assert from "node:assert/strict";
import { pageTest, press, shows, texts, type } from "./browser.js";

const outcomes = (page) => texts(page, ".checks .badge");
const UNMADE = Array(3).fill("Not checked");

async function editMessage(page, change) {
  await type(page, "text", change(await page.locator("#text").inputValue()));
}

pageTest("a token is decoded and compared, and what is not checked is said", async (page) => {
  await press(page, "Token for another callee");
  await shows(page, ".decoded", /"x5u":"https:\/\/cr\.example\.net\/signer\.pem".*"auth":\["ets\.0"\]/s);
  assert.deepEqual(await outcomes(page), ["Holds", "Holds", "Holds", "Fails", "Holds", "Holds", "Holds", ...UNMADE]);
  await shows(page, ".checks", "its dest is 12025550199, but To is 12025550143");
  await shows(page, ".verdict", /without priority.*token-wrong-callee.*STIR ;cause=438/s);

  await editMessage(page, (text) => text.replaceAll("12025550143", "12025550199"));
  await shows(page, ".verdict", /without priority.*token-unchecked/s);
  await type(page, "facts", "time=1797800000\nsigner=1234");
  await shows(page, ".verdict", /Forward with ets\.0.*Assumed signer.*1234/s);
  assert.deepEqual(await outcomes(page), [...Array(7).fill("Holds"), ...UNMADE]);
});

pageTest("a token's time is the computer's unless it is given, and its text stays text", async (page) => {
  await press(page, "Token for another callee");
  await type(page, "policy", "");
  await type(page, "facts", "");
  const claims = { dest: { tn: ["1"] }, iat: 1, orig: { uri: "sip:<img src=x>@a" }, rph: { auth: ["<b>"] } };
  const payload = Buffer.from(JSON.stringify(claims)).toString("base64url");
  await editMessage(page, (text) => text.replace(/(Identity: [^.]+\.)[^.]+/, `$1${payload}`));
  await shows(page, ".decoded", "<img src=x>");
  assert.equal(await page.locator(".tokens img, .tokens b").count(), 0);

  await editMessage(page, (text) =>
    text.replace(payload, Buffer.from(JSON.stringify({ ...claims, orig: { tn: "1" } })).toString("base64url")),
  );
  await shows(page, ".checks", /s old, and 60 s are allowed \(token-stale\)/);
  await editMessage(page, (text) => text.replace("Identity: ", "Identity: x"));
  await shows(page, ".checks", "token-malformed");
  assert.deepEqual(await outcomes(page), ["Fails", ...Array(9).fill("Not checked")]);
});
