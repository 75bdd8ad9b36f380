import type { Row } from "../rows/row.ts";
import type { Outbox } from "../sinks/sink.ts";
import { transaction, UNSENT } from "./schema.ts";
import type { Store } from "./store.ts";

/** The outbox is no queue of its own, but the rows whose version is ahead of the sink's. So corrections merge. */
export function outboxOf(store: Store): Outbox {
  const { sink, identity } = store.settings;
  transaction(store.db, () => {
    // Without a sink the index would only slow commits down.
    store.db.exec(`CREATE INDEX IF NOT EXISTS rows_unsent ON rows (window_end_ms) WHERE ${UNSENT}`);
    if (store.metaText("sink") === JSON.stringify(sink)) return;
    store.db.exec("UPDATE rows SET sent_rides = 0 WHERE sent_rides > 0");
    store.setMeta("sink", sink);
  });
  const unsent = `FROM rows INDEXED BY rows_unsent WHERE ${UNSENT}`, columns = store.rowColumns(identity.windowMs);
  return {
    unsent: (limit: number): Row[] =>
      store.prepared(`SELECT ${columns} ${unsent} ORDER BY window_end_ms LIMIT ?`)
        .all(limit) as unknown as Row[],
    acknowledge: (rows: Row[]): void =>
      transaction(store.db, () => {
        const mark = store.prepared("UPDATE rows SET sent_rides = ? WHERE window_end_ms = ? AND neighborhood = ?");
        for (const row of rows) mark.run(row.rides, row.windowEndMs, row.neighborhood);
      }),
    backlog: (): number => store.prepared(`SELECT count(*) AS count ${unsent}`).get()!.count as number,
  };
}
