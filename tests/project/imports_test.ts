/** The rules of docs/architecture.md about what may use what. */
import assert from "node:assert/strict";
import { globSync } from "node:fs";
import { dirname, join } from "node:path";
import { WASM_SOURCES } from "../../scripts/build_wasm.ts";
import { ROOT } from "../support/cli.ts";

/** Beside the files at the top of src/, and types, which cost nothing at run time. */
const MAY_USE: Record<string, string> = {
  events: "",
  io: "",
  parquet: "events io",
  engine: "events",
  geo: "events io parquet",
  periods: "events",
  store: "events io engine geo periods",
  telemetry: "events io azure",
  azure: "telemetry",
  secrets: "azure telemetry",
  transports: "events io parquet azure telemetry",
  sinks: "events engine azure telemetry",
  generator: "events io geo transports telemetry",
  pipeline: "events io parquet engine geo transports sinks telemetry",
  group: "events engine pipeline store sinks azure telemetry",
  web: "events io geo periods pipeline store sinks telemetry",
};

const sources = globSync("src/**/*.ts", { cwd: ROOT });

function importsOf(path: string, pattern: RegExp) {
  return [...Deno.readTextFileSync(ROOT + path).matchAll(pattern)]
    .map(([, target]) => target.startsWith(".") ? join(dirname(path), target) : target);
}

const STATIC = /^(?:import|export) (?!type )[^;]*?from "(.*?)"/gm, DYNAMIC = /(?:import\(|new URL\()"(\.[^"]*?\.ts)"/g;

function reachable(entries: string[], ...patterns: RegExp[]) {
  const found = new Set(entries);
  for (const path of found) {
    if (path.endsWith(".ts")) {
      for (const pattern of patterns) importsOf(path, pattern).forEach((next) => found.add(next));
    }
  }
  return found;
}

Deno.test("each folder uses only those below it", () => {
  const broken = sources.flatMap((path) => {
    const [, folder, file] = path.split("/");
    if (folder === "cli") return [];
    const allowed = file ? [folder, ...MAY_USE[folder].split(" ")] : ["events"];
    return [STATIC, DYNAMIC].flatMap((pattern) => importsOf(path, pattern))
      .filter((target) => /^src\/\w+\//.test(target) && !allowed.includes(target.split("/")[1]))
      .map((target) => `${path} uses ${target}`);
  });
  assert.deepEqual(broken, []);
});

Deno.test("the engine does no I/O and reads no clock", () => {
  const engine = sources.filter((path) => path.startsWith("src/engine/"));
  assert(engine.length > 5);
  for (const path of engine) {
    assert.doesNotMatch(
      Deno.readTextFileSync(ROOT + path),
      /\b(Deno|Date|performance|console)\.|new Date|"node:|await /,
      path,
    );
  }
});

Deno.test("no command loads an SDK before it is chosen, and every source file is used", () => {
  const packages = [
    ...reachable(["main.ts", ...sources.filter((path) => path.startsWith("src/cli/") && !/group/.test(path))], STATIC),
  ]
    .filter((path) => !/^(src\/|node:|main|deno\.json)/.test(path));
  assert.deepEqual(packages, ["flatbush"]);
  const entries = ["main.ts", "src/web/dashboard/main.ts", ...Object.values(WASM_SOURCES).map((path) => `src/${path}`)];
  const used = reachable(entries, /^(?:import|export) [^;]*?from "(.*?)"/gm, DYNAMIC);
  assert.deepEqual(sources.filter((path) => !used.has(path)), []);
});
