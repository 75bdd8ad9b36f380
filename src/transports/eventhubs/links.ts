/** The one place that reaches into the SDK, whose version is pinned, for two things that it has no setting for. */
import type { EventHubConsumerClient, EventHubProducerClient } from "@azure/event-hubs";

interface Link {
  credit: number;
  addCredit(count: number): void;
}

interface Connection {
  createReceiver(options: unknown): Promise<Link>;
  on(event: "disconnected", listener: (context: { error?: unknown }) => void): void;
}

function connectionOf(client: unknown): Connection {
  return (client as { _context: { connection: Connection } })._context.connection;
}

/**
 * When its connection drops, the SDK lets sends wait for a minute, and lets readers go on in silence, perhaps in a
 * hub that has been recreated. So this is the cue to use a new client.
 */
export function onDisconnect(
  client: EventHubConsumerClient | EventHubProducerClient,
  listener: (error: unknown) => void,
): void {
  connectionOf(client).on("disconnected", ({ error }) => listener(error ?? new Error("the connection closed")));
}

/**
 * Each short poll of the SDK grants a whole prefetch of credit on top of what is unused, so after a quiet night the
 * hub may send millions of events at once. After this, a grant only tops the credit up.
 */
export function boundCredit(client: EventHubConsumerClient): void {
  const connection = connectionOf(client), createReceiver = connection.createReceiver.bind(connection);
  connection.createReceiver = async (options): Promise<Link> => {
    const link = await createReceiver(options), addCredit = link.addCredit.bind(link);
    link.addCredit = (count): void => {
      if (count > link.credit) addCredit(count - link.credit);
    };
    return link;
  };
}
