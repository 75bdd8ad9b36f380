import type { Command } from "./command.ts";

/** Each command is loaded only when it is used. */
export const COMMANDS: Record<string, { summary: string; load(): Promise<Command> }> = {
  run: {
    summary: "Generator and processor in one, with the dashboard",
    load: async () => (await import("./run.ts")).run,
  },
  process: {
    summary: "Turn trip files, or live rides and fares, into rows",
    load: async () => (await import("./process.ts")).process,
  },
  generate: {
    summary: "Replay taxi files, or simulate a fleet, into any transport",
    load: async () => (await import("./generate.ts")).generate,
  },
  serve: {
    summary: "Browse trip files, or a store, with the dashboard and the API",
    load: async () => (await import("./serve.ts")).serve,
  },
  query: { summary: "Print stored rows", load: async () => (await import("./query.ts")).query },
  rejects: { summary: "Print stored rejects", load: async () => (await import("./rejects.ts")).rejects },
  backup: { summary: "Copy a store, even while it is in use", load: async () => (await import("./backup.ts")).backup },
  health: { summary: "Check a running processor", load: async () => (await import("./health.ts")).health },
};
