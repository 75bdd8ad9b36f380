import { createHmac } from "node:crypto";
import type { LocalEntra } from "../entra.ts";

export type Right = "Listen" | "Send";

const newKey = () => crypto.getRandomValues(new Uint8Array(32)).toBase64();

/** The hub and the rest of an address such as `sb://host/hub/Partitions/0`. */
export function pathOf(address: string) {
  return address.replace(/^\w+:\/\/[^/]*/, "").replace(/^\/|\/$/g, "").toLowerCase();
}

export function covers(scope: string, path: string) {
  return scope === "" || `${path}/`.startsWith(`${scope}/`);
}

/** A namespace's shared access policies, and the Entra ID that it trusts. */
export class Tokens {
  readonly policies = {
    all: { key: newKey(), rights: ["Listen", "Send"] as Right[] },
    listen: { key: newKey(), rights: ["Listen"] as Right[] },
    send: { key: newKey(), rights: ["Send"] as Right[] },
  };

  constructor(private entra?: LocalEntra) {}

  /** What a token allows at this path: nothing if it is forged, expired or for another place. */
  rightsOf(token: string, path: string): Right[] {
    if (this.entra?.accepts(token, "https://eventhubs.azure.net")) return ["Listen", "Send"];
    const fields = Object.fromEntries(token.replace("SharedAccessSignature ", "").split("&").map((f) => f.split("=")));
    const policy = Object.entries(this.policies).find(([name]) => name === fields.skn)?.[1];
    if (!policy || !(fields.se * 1000 > Date.now()) || !covers(pathOf(decodeURIComponent(fields.sr)), path)) return [];
    const signature = createHmac("sha256", policy.key).update(`${fields.sr}\n${fields.se}`).digest("base64");
    return decodeURIComponent(fields.sig) === signature ? policy.rights : [];
  }
}
