/** Who may use the routes. */
import { createHash, timingSafeEqual } from "node:crypto";
import { UsageError } from "../errors.ts";
import { hideSecret } from "../telemetry/log.ts";
import { HttpError } from "./http.ts";

export interface Access {
  hostname: string;
  port: number;
  token?: string;
}

function isLoopback(hostname: string): boolean {
  return /^(localhost|127(\.\d{1,3}){3}|::1|\[::1\])$/i.test(hostname);
}

export function accessFor(address: { hostname: string; port: number }, givenToken: string | undefined): Access {
  const token = givenToken?.trim() || undefined;
  if (token) hideSecret(token);
  if (token && !/^[\x21-\x7e]+$/.test(token)) {
    throw new UsageError("CURBSIDE_TOKEN must be ASCII with no spaces, since it is sent in a header.");
  }
  if (token || isLoopback(address.hostname)) return { ...address, token };
  throw new UsageError(
    `Listening on ${address.hostname} opens Curbside to other machines. Set CURBSIDE_TOKEN to a long random secret, ` +
      "or listen on 127.0.0.1.",
  );
}

function digest(text: string): Uint8Array {
  return createHash("sha256").update(text).digest();
}

/** Throws unless the request may go on. */
export function checkAccess(request: Request, { token }: Access): void {
  const { headers } = request, host = headers.get("host") ?? "";
  // A page can point its own name at 127.0.0.1, but it cannot change the name that the browser sends.
  if (!token && !isLoopback(host.replace(/:\d+$/, ""))) {
    throw new HttpError(
      403,
      "Without a token, only localhost is served. To use another host name, set CURBSIDE_TOKEN.",
    );
  }
  const origin = headers.get("origin"), site = headers.get("sec-fetch-site");
  const isLink = request.method === "GET" && headers.get("sec-fetch-dest") === "document";
  // A proxy may rewrite Host, so the browser's own verdict comes first.
  const foreign = site ? site.endsWith("-site") && !isLink : origin !== null && URL.parse(origin)?.host !== host;
  if (foreign) throw new HttpError(403, "Pages from other origins may not use Curbside.");
  const bearer = /^Bearer +(\S+)$/i.exec(headers.get("authorization") ?? "")?.[1] ?? "";
  if (token && !timingSafeEqual(digest(bearer), digest(token))) {
    throw new HttpError(401, "Send the processor's CURBSIDE_TOKEN in the header Authorization: Bearer …", {
      "www-authenticate": "Bearer",
    });
  }
}
