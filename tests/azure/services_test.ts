import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { curbside, eventually, ROOT, scratch } from "../support/cli.ts";

Deno.test("the services task writes a file that connects both commands, and removes it when stopped", async () => {
  using folder = scratch();
  const cwd = folder.path, file = `${cwd}/.services.env`;
  const args = ["run", "-A", `${ROOT}tests/services/main.ts`, "eventhubs"];
  await using services = new Deno.Command(Deno.execPath(), { args, cwd, stderr: "null" }).spawn();
  await eventually(() => assert(existsSync(file)));
  assert.equal((await curbside(["generate", "--trips", "100", "--env-file", file], { cwd })).code, 0);
  assert.match((await curbside(["process", "--drain", "--env-file", file], { cwd })).stderr, /Joined 100 trips/);
  services.kill("SIGINT");
  assert.equal((await services.status).code, 0);
  assert(!existsSync(file));
});
