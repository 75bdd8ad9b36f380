"""The job on the TLC's own files: python tlc_peers.py duckdb|polars 'GLOB' WINDOW_SECONDS LOOKUP OUT

Both write the same columns as Curbside, with less formatting. Neither keeps rejects.
"""

import sys

engine, files, window, lookup, out = sys.argv[1:]

if engine == "duckdb":
    import duckdb

    duckdb.sql(f"""
        COPY (
          WITH by_zone AS (
            SELECT PULocationID AS zone, time_bucket(INTERVAL {window} SECONDS, tpep_pickup_datetime, TIMESTAMP 'epoch') AS start,
              count(*) AS rides, sum(fare_amount) AS fare, sum(tip_amount) AS tip,
              sum(trip_distance * measured) AS miles, sum(tip_amount * measured) AS measured_tip,
              sum(trip_distance * measured * card) AS card_miles, sum(tip_amount * measured * card) AS card_tip
            FROM (SELECT *, (trip_distance > 0 AND trip_distance <= 200)::INT AS measured,
                    coalesce(payment_type = 1, false)::INT AS card FROM '{files}')
            GROUP BY ALL)
          SELECT if(LocationID > 263, 'Unknown', names.Zone) AS neighborhood, start, start + INTERVAL {window} SECONDS,
            sum(rides), round(sum(fare), 2), round(sum(tip), 2), round(sum(miles), 3),
            round(sum(fare) / sum(rides), 4), round(sum(tip) / sum(rides), 4),
            round(sum(measured_tip) / nullif(sum(miles), 0), 4), round(sum(card_tip) / nullif(sum(card_miles), 0), 4)
          FROM by_zone JOIN '{lookup}' AS names ON by_zone.zone = LocationID
          GROUP BY 1, 2 ORDER BY 2, 1
        ) TO '{out}'""")
else:
    import polars as pl

    col = pl.col
    names = pl.scan_csv(lookup).select(
        PULocationID=col("LocationID").cast(pl.Int32),
        neighborhood=pl.when(col("LocationID") > 263).then(pl.lit("Unknown")).otherwise("Zone"))
    trips = pl.scan_parquet(files) if files.endswith(".parquet") else pl.scan_csv(
        files, schema_overrides={"tpep_pickup_datetime": pl.Datetime, "PULocationID": pl.Int32})
    miles, tip = col("trip_distance"), col("tip_amount")
    measured = (miles > 0) & (miles <= 200)
    card = measured & (col("payment_type") == 1).fill_null(False)
    (
        trips.select("PULocationID", start=col("tpep_pickup_datetime").dt.truncate(f"{window}s"), fare="fare_amount", tip=tip,
                     miles=miles * measured, measured_tip=tip * measured, card_miles=miles * card, card_tip=tip * card)
        .group_by("PULocationID", "start").agg(pl.all().sum(), rides=pl.len())
        .join(names, on="PULocationID").drop("PULocationID").group_by("neighborhood", "start").sum()
        .sort("start", "neighborhood")
        .select("neighborhood", "start", (col("start") + pl.duration(seconds=int(window))).alias("end"), "rides", "fare", "tip",
                "miles", average_fare=col("fare") / col("rides"), average_tip=col("tip") / col("rides"),
                tip_per_mile=col("measured_tip") / col("miles"), card_tip_per_mile=col("card_tip") / col("card_miles"))
        .sink_csv(out, float_precision=4)
    )
