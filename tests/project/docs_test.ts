/** The docs against the program. */
import assert from "node:assert/strict";
import { existsSync, globSync } from "node:fs";
import { dirname, join } from "node:path";
import project from "../../deno.json" with { type: "json" };
import { buildCliPage, CLI_PAGE } from "../../scripts/build_cli_page.ts";
import { COMMANDS } from "../../src/cli/commands.ts";
import { COMMON_FLAGS, variableOf } from "../../src/cli/settings.ts";
import { curbside, eventually, ROOT, scratch, start } from "../support/cli.ts";

const read = (path: string) => Deno.readTextFileSync(ROOT + path);
const pages = globSync(["README.md", "docs/*.md", "data/*.md"], { cwd: ROOT });
const shellOf = (page: string) =>
  [...read(page).matchAll(/```sh\n(.*?)```/gs)].map(([, block]) => block.replaceAll("\\\n", " "));
const wordsOf = (line: string) =>
  line.replace(/\s+#.*/, "").match(/'.*?'|".*?"|\S+/g)!.map((word) => word.replace(/^(['"])(.*)\1$/, "$2"));

Deno.test("the command-line page is what the flags' declarations give", async () => {
  assert.equal(Deno.readTextFileSync(CLI_PAGE), await buildCliPage(), "run deno task build");
});

Deno.test("every flag, variable and task that a page names exists", async () => {
  const commands = await Promise.all(Object.values(COMMANDS).map(({ load }) => load()));
  const flags = [
    ...commands.flatMap(({ flags }) => Object.keys(flags)),
    ...Object.keys(COMMON_FLAGS),
    "help",
    "version",
  ];
  const source = globSync("{src,tests/services,tests/support,scripts,bench}/**/*.ts", { cwd: ROOT }).map(read).join();
  for (const page of pages) {
    const text = read(page), ownLines = shellOf(page).join("\n").match(/(curbside|main\.ts) [a-z]+ .*/g) ?? [];
    const named = [...text.match(/(?<=`--)[a-z-]+/g) ?? [], ...ownLines.join(" ").match(/(?<= --)[a-z-]+/g) ?? []];
    assert.deepEqual(
      named.filter((flag) => !flags.includes(flag) && !["cached-only", "chart", "target"].includes(flag)),
      [],
      page,
    );
    const variables = text.match(/CURBSIDE_[A-Z_]+/g) ?? [];
    assert.deepEqual(
      variables.filter((name) => !flags.map(variableOf).includes(name) && !source.includes(name)),
      [],
      page,
    );
    assert.deepEqual(
      (text.match(/(?<=deno(@[\d.]+)? task )[a-z]+/g) ?? []).filter((task) => !(task in project.tasks)),
      [],
      page,
    );
  }
});

Deno.test("every link leads to a file, and to a heading if it names one", () => {
  for (const page of pages) {
    for (const [link, file, anchor] of read(page).matchAll(/\]\((?!http)([^)#]*)#?([^)]*)\)/g)) {
      const target = file ? join(dirname(page), file) : page;
      assert(existsSync(ROOT + target), `${page}: ${link}`);
      if (!anchor) continue;
      const headings = read(target).match(/(?<=^#+ ).*/gm)!.map((title) =>
        title.toLowerCase().replace(/[^\w -]/g, "").replaceAll(" ", "-")
      );
      assert(headings.includes(anchor), `${page}: ${link}`);
    }
  }
});

Deno.test("the README's commands work, one after the other", async () => {
  using folder = scratch();
  const lines = shellOf("README.md").join("").split("\n").filter((line) => line.startsWith("curbside "));
  assert(lines.length >= 4);
  for (const line of lines) {
    const args = wordsOf(line).slice(1), options = { cwd: folder.path, env: { CURBSIDE_LISTEN: "0" } };
    if (!/serve|--listen/.test(line)) {
      const { code, stderr } = await curbside(args, { cwd: folder.path });
      assert.equal(code, 0, `${line}\n${stderr}`);
      continue;
    }
    await using server = start(args.map((word) => word.replace(":8080", ":0")), options);
    assert.match(await (await fetch(await server.url())).text(), /<title>Curbside/, line);
    assert.equal((await server.stop()).code, 0, line);
  }
});

Deno.test("the requests of the HTTP page give a row", async () => {
  using folder = scratch();
  await using processor = start(["process", "--listen", "0", "--idle-timeout", "0"], { cwd: folder.path });
  const url = await processor.url(), requests = shellOf("docs/http-api.md")[0].trim().split("\n").map(wordsOf);
  const send = async ([, address, , body]: string[]) =>
    (await fetch(address.replace("http://127.0.0.1:8080", url), { method: body ? "POST" : "GET", body })).json();
  for (const request of requests.slice(0, -1)) await send(request);
  await eventually(async () => assert.equal((await send(requests.at(-1)!)).rows[0].tip_per_mile, 1.5));
});
