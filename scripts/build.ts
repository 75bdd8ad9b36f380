/** Rebuilds the checked-in files that come from this repository's source. */
import { assetUrl } from "../src/assets.ts";
import { buildCliPage, CLI_PAGE } from "./build_cli_page.ts";
import { buildDashboard } from "./build_dashboard.ts";
import { buildWasm, WASM_SOURCES } from "./build_wasm.ts";

for (const [name, source] of Object.entries(WASM_SOURCES)) {
  Deno.writeFileSync(assetUrl(`built/${name}`), await buildWasm(source));
}
Deno.writeTextFileSync(assetUrl("built/dashboard.html"), await buildDashboard());
Deno.writeTextFileSync(CLI_PAGE, await buildCliPage());
