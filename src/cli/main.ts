/**
 * The command line. `commands/` has one file for each command, and `flags/` the flags that several share. `wiring/`
 * turns settings into readers, stores and processors, and `print/` makes what a person sees. This file picks the
 * command and turns errors into exit codes.
 */
import project from "../../deno.json" with { type: "json" };
import { UsageError, UserError } from "../errors.ts";
import { PipeClosed, print } from "../io/output.ts";
import { configureLog, endLog, log, printable, writeStderr } from "../log.ts";
import { COMMANDS } from "./commands.ts";
import { commandHelp, overview } from "./help.ts";
import { COMMON_FLAGS, readSettings, refuseSecrets, suggestion } from "./settings.ts";

async function dispatch(args: string[]): Promise<void> {
  refuseSecrets(args);
  const [name, ...rest] = args[0] === "help" ? [args[1] ?? "--help", "--help"] : args;
  if (["--version", "-V", "version"].includes(name)) return print(`curbside ${project.version}\n`);
  if (name === "--help" || name === "-h") return print(overview());
  if (name === undefined || name.startsWith("-")) {
    // The reference's job has no commands, so its argument list starts with a flag.
    if (name !== undefined) return dispatch(["process", ...args]);
    writeStderr(overview());
    throw new UsageError("Give a command.");
  }
  if (!Object.hasOwn(COMMANDS, name)) {
    throw new UsageError(
      `Unknown command "${name}". ${suggestion(name, Object.keys(COMMANDS), String, "curbside --help")}`,
    );
  }
  const command = await COMMANDS[name].load();
  if (rest.includes("--help") || rest.includes("-h")) return print(commandHelp(name, command));
  if (rest.includes("--version")) return dispatch(["--version"]);
  const warnings: string[] = [], operands: string[] = [];
  const settings = readSettings(
    name,
    { ...command.flags, ...COMMON_FLAGS },
    rest,
    warnings,
    command.operands ? operands : undefined,
  );
  configureLog(settings["log-level"], settings["log-format"]);
  for (const warning of warnings) log.warn(warning);
  await command.run(settings, operands);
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
    else {
      const stack = String((error as Error)?.stack ?? error);
      log.error("Curbside has a fault of its own. Please report it.", { error: stack });
    }
    return 1;
  } finally {
    await endLog();
  }
}
