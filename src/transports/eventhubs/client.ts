/** What the reader and the writer share: the login, and the SDK's errors in plain words. */
import type { EventHubClientOptions, EventHubProperties, TokenCredential } from "@azure/event-hubs";
import { within } from "../../azure/deadline.ts";
import { certificateFault } from "../../azure/tls.ts";
import { messageOf, UserError } from "../../errors.ts";
import { type EventHub, urlOf } from "./hub.ts";

const OPEN_PATIENCE_MS = 11_000, CLOSE_PATIENCE_MS = 1000;
/** The SDK's own retries are half a minute apart, and hide the cause. */
const OPTIONS: EventHubClientOptions = { retryOptions: { maxRetries: 0 } };

export type Right = "Listen" | "Send";
export type Login = [connectionString: string, options: EventHubClientOptions];
export type EntraLogin = [host: string, hub: string, credential: TokenCredential, options: EventHubClientOptions];

/** The arguments for either of the SDK's clients. Their overloads take no union, hence the cast. */
export async function loginFor(hub: EventHub): Promise<Login> {
  if (hub.connectionString) return [hub.connectionString.value, OPTIONS];
  const { azureCredential } = await import("../../azure/credential.ts");
  return [hub.host, hub.name, await azureCredential(), OPTIONS] satisfies EntraLogin as unknown as Login;
}

function causeOf(error: unknown): unknown {
  return error instanceof AggregateError && error.errors.length > 0 ? causeOf(error.errors.at(-1)) : error;
}

export function codeOf(error: unknown): string | undefined {
  return (causeOf(error) as { code?: string } | undefined)?.code;
}

/** The service ends its messages with tracking ids and a link. */
export function describe(error: unknown): string {
  const text = messageOf(causeOf(error)) || (codeOf(error) ?? "the connection closed");
  return text.replace(/\s*(TrackingId|To know more|Reference:).*/s, "").replace(/\.$/, "");
}

/** Explains an error that trying again will not mend. Gives undefined for any other. */
export function lastingFault(error: unknown, hub: EventHub, right: Right): UserError | undefined {
  const url = urlOf(hub), code = codeOf(error);
  if (code === "UnauthorizedError") {
    const role = `Azure Event Hubs Data ${right === "Send" ? "Sender" : "Receiver"}`;
    return new UserError(
      hub.connectionString
        ? `${url} refused the key in ${hub.connectionString.source}: ${
          describe(error)
        }. It must be current, and have the right to ${right}.`
        : `${url} refused the Entra ID identity: ${describe(error)}. It needs the role ${role}.`,
    );
  }
  if (code === "MessagingEntityNotFoundError" || /messaging entity .* could not be found/i.test(describe(error))) {
    return new UserError(`There is no such hub or consumer group at ${url}: ${describe(error)}.`);
  }
  const fault = certificateFault(causeOf(error), hub.host.replace(/:\d+$/, ""), "its PEM file in DENO_CERT");
  if (fault) return new UserError(`Cannot trust ${url}: ${fault}.`);
}

interface Client {
  getEventHubProperties(): Promise<EventHubProperties>;
  close(): Promise<void>;
}

export async function closeClient(client: Client): Promise<void> {
  await within(CLOSE_PATIENCE_MS, client.close()).catch(() => {});
}

/** The first request, which shows whether the address and the login are right. */
export async function greet(client: Client, hub: EventHub, right: Right): Promise<EventHubProperties> {
  try {
    return await within(OPEN_PATIENCE_MS, client.getEventHubProperties());
  } catch (error) {
    await closeClient(client);
    if (error instanceof UserError) throw error;
    const cause = /ENOTFOUND|EAI_AGAIN/.test(`${codeOf(error)} ${describe(error)}`)
      ? "the host name is not known"
      : describe(error);
    const setting = hub.connectionString?.source ?? "the URL";
    throw lastingFault(error, hub, right) ??
      new UserError(`Cannot reach ${urlOf(hub)}: ${cause}. Check ${setting}, and that no firewall blocks AMQP.`);
  }
}
