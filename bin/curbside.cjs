#!/usr/bin/env node
// The npm package's command: runs dist/ on the Deno that npm installed beside it.
const { spawn } = require("node:child_process");
const { readFileSync } = require("node:fs");
const { constants } = require("node:os");
const process = require("node:process");
const { isatty } = require("node:tty");

function findDeno() {
  try {
    // The executable itself, since that package's own launcher passes no signal on.
    return require("deno/install_api.cjs").runInstall();
  } catch {
    return "deno";
  }
}

const main = require.resolve("../dist/main.js");
const flags = /deno (run .*)/.exec(readFileSync(main, "utf8"))[1].split(" ");
const child = spawn(findDeno(), [...flags, main, ...process.argv.slice(2)], { stdio: "inherit" });

// A terminal sends Ctrl-C to both processes, and Curbside takes a second signal as an order to skip the clean stop.
process.on("SIGINT", () => [0, 1, 2].some(isatty) || child.kill("SIGINT"));
for (const signal of ["SIGTERM", "SIGHUP"]) process.on(signal, () => child.kill(signal));
child.on("exit", (code, signal) => process.exit(code ?? 128 + constants.signals[signal]));
child.on("error", (error) => {
  console.error(
    `curbside: Cannot start Deno: ${error.message}. Install again with --include=optional, or install Deno.`,
  );
  process.exit(1);
});
