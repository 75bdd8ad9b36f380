/** The release that wrote format 1, from this repository's history. */
import { existsSync } from "node:fs";
import { spawnSync } from "node:child_process";
import { needs, run } from "../services/tools.ts";
import { ROOT } from "./cli.ts";

const COMMIT = "58c72f068b21c3a4c07dba37b8e2ea8c900d282a";

export const releaseIsMissing = needs("git and tar") ||
  (spawnSync("git", ["cat-file", "-e", COMMIT], { cwd: ROOT }).status !== 0 && "the repository's history");

/** For `start`, as its `program`. */
export async function released() {
  const folder = `${ROOT}.cache/release-${COMMIT}`;
  if (!existsSync(`${folder}/src/words.ts`)) {
    await Deno.mkdir(folder, { recursive: true });
    const files = ["main.ts", "deno.json", "deno.lock", "data", "src"];
    await run("git", ["archive", "--output", `${folder}/all.tar`, COMMIT, ...files], { cwd: ROOT });
    await run("tar", ["-xf", "all.tar"], { cwd: folder });
  }
  return [Deno.execPath(), "run", "-A", "--quiet", "--config", `${folder}/deno.json`, `${folder}/main.ts`];
}
