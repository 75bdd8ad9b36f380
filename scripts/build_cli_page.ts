/** The reference part of docs/command-line.md, made from the commands' own declarations. */
import type { Flag, Flags } from "../src/cli/command.ts";
import { COMMANDS } from "../src/cli/commands.ts";
import { COMMON_FLAGS } from "../src/cli/settings.ts";

export const CLI_PAGE: URL = new URL("../docs/command-line.md", import.meta.url);
const MARK = "<!-- The rest is made by deno task build. -->";

function row([name, { short, value, help, default: fallback, variable }]: [string, Flag<unknown>]): string {
  const flag = `${short ? `\`-${short}\`, ` : ""}\`--${name}${value ? ` ${value}` : ""}\``;
  const meaning = help.replaceAll("|", "\\|").replaceAll("$", "\\$") + (variable ? `. Also \`${variable}\`` : "");
  return `| ${flag} | ${value && fallback !== undefined ? `\`${fallback}\`` : ""} | ${meaning} |`;
}

/** Flags that an earlier command has, with the same meaning, are only named. */
function flagSection(flags: Flags, described: Map<Flag<unknown>, string>, owner: string): string {
  const entries = Object.entries(flags), own = entries.filter(([, flag]) => !described.has(flag));
  const shared = Map.groupBy(entries.filter(([, flag]) => described.has(flag)), ([, flag]) => described.get(flag));
  for (const [, flag] of own) described.set(flag, owner);
  return [
    ...own.length > 0 ? [["| Flag | Default | Meaning |", "| --- | --- | --- |", ...own.map(row)].join("\n")] : [],
    ...[...shared].map(([other, some]) => `As for \`${other}\`: ${some.map(([name]) => `\`--${name}\``).join(", ")}.`),
  ].join("\n\n");
}

export async function buildCliPage(): Promise<string> {
  const described = new Map<Flag<unknown>, string>();
  const sections = ["## Flags of every command", flagSection(COMMON_FLAGS, described, "")];
  for (const name of new Set(["process", "generate", ...Object.keys(COMMANDS)])) {
    const { description, examples, flags } = await COMMANDS[name].load();
    const shell = examples.map(([purpose, args]) => `# ${purpose}\ncurbside ${args}`).join("\n");
    sections.push(`## ${name}`, description, "```sh\n" + shell + "\n```", flagSection(flags, described, name));
  }
  const [introduction] = Deno.readTextFileSync(CLI_PAGE).split(MARK);
  return `${introduction}${MARK}\n\n${sections.join("\n\n")}\n`;
}
