import { once } from "node:events";
import { readFile } from "node:fs/promises";
import { createServer } from "node:http";
import { extname, join } from "node:path";

const TYPES = {
  ".css": "text/css; charset=utf-8",
  ".html": "text/html; charset=utf-8",
  ".js": "text/javascript; charset=utf-8",
  ".wasm": "application/wasm",
};

/** Serves the files that lie directly in `folder`, on the loopback address. Port 0 takes a free one. */
export async function serve(folder, port, prefix = "/") {
  const server = createServer(async (request, response) => {
    const [path] = request.url.split("?");
    const name = path.startsWith(prefix) ? path.slice(prefix.length) || "index.html" : "";
    const type = /^\w+\.\w+$/.test(name) && TYPES[extname(name)];
    const body = type && (await readFile(join(folder, name)).catch(() => null));
    response.writeHead(body ? 200 : 404, { "content-type": body ? type : "text/plain", "cache-control": "no-cache" });
    response.end(body || "Not found\n");
  });
  await once(server.listen(port, "127.0.0.1"), "listening");
  return { server, url: `http://127.0.0.1:${server.address().port}${prefix}` };
}
