// Writes the static site to dist/web.

import { copyFile, mkdir, readdir, readFile, rm } from "node:fs/promises";
import { basename, join } from "node:path";
import { gzipSync } from "node:zlib";
import { build } from "esbuild";
import { repository, site, web } from "./paths.js";

const bundling = { absWorkingDir: web, bundle: true, minify: true, format: "iife", target: "es2022" };

async function readPresets() {
  const folder = join(repository, "policies");
  const files = (await readdir(folder)).filter((file) => /(?<!\.test)\.toml$/.test(file)).sort();
  const read = async (file) => [basename(file, ".toml"), await readFile(join(folder, file), "utf8")];
  return Object.fromEntries(await Promise.all(files.map(read)));
}

async function bundleWorker() {
  const { outputFiles } = await build({ ...bundling, entryPoints: ["src/worker.ts"], write: false });
  return outputFiles[0].text;
}

// With these inside the script, the page needs no right to connect anywhere, and opens from a disk.
const embedded = {
  PRESETS: await readPresets(),
  WORKER_SOURCE: await bundleWorker(),
  PACKED_CORE: gzipSync(await readFile(join(web, "generated/core_bg.wasm")), { level: 9 }).toString("base64"),
};

await rm(site, { recursive: true, force: true });
await mkdir(site, { recursive: true });
await build({
  ...bundling,
  entryPoints: { validator: "src/main.ts", style: "src/styles/index.css" },
  define: Object.fromEntries(Object.entries(embedded).map(([name, value]) => [name, JSON.stringify(value)])),
  outdir: site,
});
await copyFile(join(web, "src/index.html"), join(site, "index.html"));

const files = await Promise.all((await readdir(site)).map((file) => readFile(join(site, file))));
const kilobytes = (buffers) => Math.round(Buffer.concat(buffers).length / 1000);
console.log(`dist/web: ${kilobytes(files)} kB, ${kilobytes(files.map((file) => gzipSync(file)))} kB gzipped`);
