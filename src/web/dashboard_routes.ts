/** The dashboard's page, and the routes that feed it. */
import { assetUrl } from "../assets.ts";
import { oneOf, text } from "../values.ts";
import { REJECT_REASONS } from "../events/types.ts";
import { toGeoJson } from "../geo/outline.ts";
import { figuresOf } from "../row.ts";
import { writeCsv } from "../sinks/csv.ts";
import { addSums, type RangeRow, Ranges } from "../store/ranges.ts";
import type { StoreReader } from "../store/reader.ts";
import { problemsOf } from "../telemetry/health.ts";
import { queryTimeMs } from "./api.ts";
import { HttpError, readQuery, type Routes } from "./http.ts";
import type { Monitors } from "./monitoring.ts";
import type { HistoryView, LiveView, StatusView, Tally, TotalsView } from "./views.ts";

const SAMPLE_REJECTS = 3;
const RANGE_QUERY = { from: queryTimeMs, to: queryTimeMs, format: oneOf("json", "csv") };

/** The page holds no data, so it is also the answer to a browser that has no token yet: it asks for one. */
async function page(refusal?: HttpError): Promise<Response> {
  const html = await Deno.readTextFile(assetUrl("dashboard.html"));
  const hashOf = async (tag: string): Promise<string> => {
    const inline = html.slice(html.indexOf(`<${tag}>`) + tag.length + 2, html.lastIndexOf(`</${tag}>`));
    const hash = await crypto.subtle.digest("SHA-256", new TextEncoder().encode(inline.replaceAll("\r\n", "\n")));
    return `'sha256-${new Uint8Array(hash).toBase64()}'`;
  };
  const policy = `default-src 'none'; script-src ${await hashOf("script")}; style-src ${await hashOf("style")}; ` +
    "connect-src 'self'; img-src data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; " +
    "require-trusted-types-for 'script'";
  return new Response(html, {
    status: refusal?.status,
    headers: {
      ...refusal?.headers,
      "content-type": "text/html; charset=utf-8",
      "content-security-policy": policy,
      "referrer-policy": "no-referrer",
    },
  });
}

function liveView({ meter, analytics }: Monitors): LiveView {
  const status = meter.processor.status(), problems = problemsOf(status, meter.earlier());
  const error = analytics?.status().error;
  if (error) problems.push({ severity: "warning", text: `Cannot send to Log Analytics: ${error}` });
  return { ...status, pulse: meter.pulse(), problems };
}

function status(store: StoreReader, monitors?: Monitors): StatusView {
  const live = monitors ? liveView(monitors) : null;
  return {
    identity: store.identity()!,
    summary: live?.summary ?? store.summary(),
    extent: new Ranges(store).extent(live?.watermarkMs),
    live,
  };
}

function tally(row: RangeRow): Tally {
  const { neighborhood, windowStartMs: fromMs, windowEndMs: toMs, openRides } = row;
  return { neighborhood, fromMs, toMs, openRides, ...figuresOf(row) };
}

function csv(rows: RangeRow[]): Response {
  const headers = { "content-type": "text/csv; charset=utf-8" };
  const pieces: BlobPart[] = [];
  writeCsv(rows, (bytes) => pieces.push(bytes.slice()));
  return new Response(new Blob(pieces), { headers });
}

function totals(store: StoreReader, url: URL): Response {
  const { from: fromMs, to: toMs, format } = readQuery(url, RANGE_QUERY);
  const ranges = new Ranges(store), range = ranges.aligned({ fromMs, toMs }), rows = ranges.totals(range);
  if (format === "csv") return csv(rows.sort((a, b) => a.neighborhood < b.neighborhood ? -1 : 1));
  const all = rows.length > 0 ? tally({ ...rows.reduce(addSums), neighborhood: "" }) : null;
  return Response.json({ ...range, areas: rows.map(tally), all } satisfies TotalsView);
}

function history(store: StoreReader, url: URL): Response {
  const { from: fromMs, to: toMs, format, neighborhood } = readQuery(url, { ...RANGE_QUERY, neighborhood: text });
  const ranges = new Ranges(store), range = ranges.aligned({ fromMs, toMs });
  const { stepMs, rows } = ranges.history(range, neighborhood);
  if (format === "csv") return csv(rows);
  return Response.json({ ...range, stepMs, steps: rows.map(tally) } satisfies HistoryView);
}

/** The newest few of each reason. */
function rejects(store: StoreReader): Response {
  const found = REJECT_REASONS.flatMap((reason) => store.newestRejects(reason, SAMPLE_REJECTS));
  return new Response(`[${found}]`, { headers: { "content-type": "application/json" } });
}

function map(store: StoreReader, request: Request): Response {
  const etag = `W/"${store.identity()!.mapFingerprint}"`;
  const headers = { etag, "cache-control": "private, no-cache" };
  if (request.headers.get("if-none-match") === etag) return new Response(null, { status: 304, headers });
  return Response.json(toGeoJson(store.outline()), { headers });
}

export function dashboardRoutes(store: StoreReader, monitors?: Monitors): Routes {
  return {
    "/": { method: "GET", handle: () => page(), askForToken: page },
    "/dashboard/status": { method: "GET", handle: () => Response.json(status(store, monitors)) },
    "/dashboard/map": { method: "GET", handle: (request) => map(store, request) },
    "/dashboard/totals": { method: "GET", handle: (_, url) => totals(store, url) },
    "/dashboard/history": { method: "GET", handle: (_, url) => history(store, url) },
    "/dashboard/rejects": { method: "GET", handle: () => rejects(store) },
  };
}
