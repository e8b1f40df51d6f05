// Decides on a request with nothing but rph.wasm and jco.
// Usage: npx jco transpile rph.wasm --out-dir generated && node decide.mjs POLICY MESSAGE USER

import { readFileSync } from "node:fs";
import { decisions } from "./generated/rph.js";

const [policyFile, messageFile, user] = process.argv.slice(2);

let policy;
try {
  policy = decisions.compile(readFileSync(policyFile));
} catch (failure) {
  if (!failure.payload) throw failure;
  for (const { line, column, message } of failure.payload) console.error(`${policyFile}:${line}:${column}: ${message}`);
  process.exit(1);
}

const decision = decisions.evaluate(policy, { message: readFileSync(messageFile), user: Buffer.from(user), hints: 0 });
console.log(decision.action, decision.reason, decision.reply?.status ?? decision.values);
