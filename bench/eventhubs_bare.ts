/** The bare SDK, with large batches and bodies left as bytes. It only counts: eventhubs_bare.ts EVENTS */
import { earliestEventPosition, EventHubConsumerClient } from "@azure/event-hubs";

let left = Number(Deno.args[0]);
for (const variable of ["RIDE_EVENT_HUB", "FARE_EVENT_HUB"]) {
  const client = new EventHubConsumerClient("$Default", Deno.env.get(variable)!);
  for (const partition of await client.getPartitionIds()) {
    client.subscribe(partition, {
      processEvents: (events) => (left -= events.length) === 0 ? Deno.exit(0) : Promise.resolve(),
      processError(error): never {
        console.error(error);
        Deno.exit(1);
      },
    }, { startPosition: earliestEventPosition, maxBatchSize: 512, skipParsingBodyAsJson: true });
  }
}
