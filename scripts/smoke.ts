/** `deno task smoke FORM [CHECK…]`, where FORM is an executable, an installed command, or a copy of dist/. */
import { resolve } from "node:path";
import { messageOf, UserError } from "../src/errors.ts";
import { statOrNothing } from "../src/io/output.ts";
import { programOf } from "./dist.ts";
import { CHECKS, Services, smoke } from "./smoke_checks.ts";
import { runTask } from "./task.ts";

await runTask(async () => {
  const [form, ...chosen] = Deno.args, all = Object.keys(CHECKS);
  if (!form || !chosen.every((check) => all.includes(check))) {
    throw new UserError(`Usage: deno task smoke EXECUTABLE|FOLDER [CHECK…], with any of ${all.join(", ")}`);
  }
  const found = statOrNothing(form);
  if (!found) throw new UserError(`There is no ${form}. Give the path of an executable, or of a copy of dist/.`);
  const program = found.isDirectory ? programOf(resolve(form)) : [resolve(form)], failed: string[] = [];
  await using services = new Services();
  for (const check of chosen.length > 0 ? chosen : all) {
    try {
      await smoke(program, check, services);
      console.log(`ok      ${check}`);
    } catch (error) {
      failed.push(check);
      console.log(`FAILED  ${check}\n${messageOf(error)}`);
    }
  }
  if (failed.length > 0) throw new UserError(`${form} failed: ${failed.join(", ")}`);
});
