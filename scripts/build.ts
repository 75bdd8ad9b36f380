/** Rebuilds the checked-in files that come from this repository's source. */
import { assetUrl } from "../src/assets.ts";
import { buildCliPage, CLI_PAGE } from "./build_cli_page.ts";
import { buildDashboard } from "./build_dashboard.ts";
import { buildDecoder } from "./build_decoder.ts";

Deno.writeFileSync(assetUrl("decoder.wasm"), await buildDecoder());
Deno.writeTextFileSync(assetUrl("dashboard.html"), await buildDashboard());
Deno.writeTextFileSync(CLI_PAGE, await buildCliPage());
