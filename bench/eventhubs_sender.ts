/** The bare SDK, sending full batches of lines that are ready: eventhubs_sender.ts TRIPS RIDE FARE */
import { EventHubProducerClient } from "@azure/event-hubs";

await Promise.all(["RIDE_EVENT_HUB", "FARE_EVENT_HUB"].map(async (variable, i) => {
  const client = new EventHubProducerClient(Deno.env.get(variable)!), ids = await client.getPartitionIds();
  const body = Buffer.from(Deno.args[1 + i]);
  await Promise.all(ids.map(async (partitionId) => {
    for (let left = Number(Deno.args[0]) / ids.length; left > 0;) {
      const batch = await client.createBatch({ partitionId });
      while (left > 0 && batch.tryAdd({ body })) left--;
      await client.sendBatch(batch);
    }
  }));
}));
Deno.exit(0);
