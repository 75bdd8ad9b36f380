#!/usr/bin/env -S deno run -A
// Start at src/cli/main.ts. docs/architecture.md has a map of the folders.
import { main } from "./src/cli/main.ts";

// Some clients keep sockets and timers after they are closed, so the process does not wait for them.
Deno.exit(await main(Deno.args));
