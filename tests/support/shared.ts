import { fileURLToPath } from "node:url";
import { existsSync } from "node:fs";

/** A path in the folder of real data and expected rows, which lies beside the checkout. */
export function shared(path = "") {
  return fileURLToPath(new URL(`../../../shared/${path}`, import.meta.url));
}

/**
 * A test that needs something which may be missing: then it is skipped with the reason, or fails in CI. A CI that has no
 * real files says so with CURBSIDE_TEST_SIMULATED=1.
 */
export function testUnless(missing: string | false | undefined, name: string, fn: Deno.TestDefinition["fn"]) {
  if (!missing) return Deno.test(name, fn);
  const ignore = !Deno.env.get("CI") ||
    (missing === sharedIsMissing && Deno.env.get("CURBSIDE_TEST_SIMULATED") === "1");
  Deno.test(`${name} (needs ${missing})`, { ignore }, () => {
    throw new Error(`CI needs ${missing}`);
  });
}

export const sharedIsMissing = !existsSync(shared("data")) && "the real data in ../shared";

export function sharedTest(name: string, fn: Deno.TestDefinition["fn"]) {
  testUnless(sharedIsMissing, name, fn);
}
