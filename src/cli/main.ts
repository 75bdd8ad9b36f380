import project from "../../deno.json" with { type: "json" };
import { UsageError, UserError } from "../errors.ts";
import { PipeClosed, print } from "../io/output.ts";
import { configureLog, endLog, log, printable, writeStderr } from "../telemetry/log.ts";
import { COMMANDS } from "./commands.ts";
import { commandHelp, overview } from "./help.ts";
import { COMMON_FLAGS, nearest, readSettings, refuseSecrets } from "./settings.ts";

async function dispatch(args: string[]): Promise<void> {
  refuseSecrets(args);
  const [name, ...rest] = args[0] === "help" ? [args[1] ?? "--help", "--help"] : args;
  if (name === "--version" || name === "-V") return print(`curbside ${project.version}\n`);
  if (name === "--help" || name === "-h") return print(overview());
  if (name === undefined || name.startsWith("-")) {
    // The reference's job has no commands, so its argument list starts with a flag.
    if (name !== undefined) return dispatch(["process", ...args]);
    writeStderr(overview());
    throw new UsageError("Give a command.");
  }
  if (!Object.hasOwn(COMMANDS, name)) {
    throw new UsageError(`Unknown command "${name}". Did you mean ${nearest(name, Object.keys(COMMANDS))}?`);
  }
  const command = await COMMANDS[name].load();
  if (rest.includes("--help") || rest.includes("-h")) return print(commandHelp(name, command));
  if (rest.includes("--version")) return dispatch(["--version"]);
  const settings = readSettings(name, { ...command.flags, ...COMMON_FLAGS }, rest);
  configureLog(settings["log-level"], settings["log-format"]);
  await command.run(settings);
}

/** Returns the exit code. */
export async function main(args: string[]): Promise<number> {
  try {
    await dispatch(args);
    return 0;
  } catch (error) {
    if (error instanceof PipeClosed) return 0;
    if (error instanceof UsageError) {
      writeStderr(`curbside: ${printable(error.message)}\n`);
      return 2;
    }
    if (error instanceof UserError) log.error(error.message);
    else {log.error("Curbside has a fault of its own. Please report it.", {
        error: String((error as Error)?.stack ?? error),
      });}
    return 1;
  } finally {
    await endLog();
  }
}
