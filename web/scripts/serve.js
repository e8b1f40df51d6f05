// Serves dist/web until interrupted. PORT chooses the port.

import { existsSync } from "node:fs";
import { join } from "node:path";
import { site } from "./paths.js";
import { serve } from "./server.js";

const USUAL_PORT = 4412;

function listen() {
  if (process.env.PORT) return serve(site, Number(process.env.PORT));
  return serve(site, USUAL_PORT).catch(() => serve(site, 0));
}

try {
  if (!existsSync(join(site, "index.html"))) throw new Error("it is not built; run `make web`");
  console.log(`The validator is at ${(await listen()).url} (Ctrl-C stops it)`);
} catch (error) {
  console.error(`Cannot serve the validator: ${error.message}`);
  process.exitCode = 1;
}
