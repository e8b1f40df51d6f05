import { join } from "node:path";
import { fileURLToPath } from "node:url";

export const web = fileURLToPath(new URL("..", import.meta.url));
export const repository = join(web, "..");
export const site = join(repository, "dist/web");
