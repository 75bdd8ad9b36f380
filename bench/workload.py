"""Write a large, repeatable taxi workload: python workload.py DIR TRIPS SAMPLE [--seed N] [--wire] [--shuffle]

Trips are drawn from the rows in the folder SAMPLE, moved by up to 50 m and spread over time at New York's 2013 rate.
They are in drop-off order, as meters report them; with --shuffle both files share one random order, a worse case of
the published files. DIR gets trip_data_1.csv and trip_fare_1.csv; with --wire, also the rides as wire/rides.jsonl.
"""

import argparse
from pathlib import Path

import numpy as np
import polars as pl

TRIPS_PER_DAY, TAXIS, DRIVERS = 475_000, 13_400, 32_000
START = 1_356_998_400  # 2013-01-01T00:00:00Z
STAMP = "%Y-%m-%d %H:%M:%S"
ENDS = ["pickup_longitude", "pickup_latitude", "dropoff_longitude", "dropoff_latitude"]
KEY = ["medallion", "hack_license", "vendor_id", "pickup_datetime"]


def read(path: Path) -> pl.DataFrame:
    return pl.read_csv(path, infer_schema=False).rename(str.strip)


def main(out: Path, count: int, sample: Path, seed: int, wire: bool, shuffle: bool) -> None:
    random = np.random.default_rng(seed)
    rides, fares = read(sample / "trip_data_1.csv"), read(sample / "trip_fare_1.csv")
    trips = rides.join(fares, on=KEY, maintain_order="left")
    trips = trips[random.integers(0, len(trips), count)]

    def ids(size: int) -> pl.Series:
        return pl.Series([random.bytes(16).hex().upper() for _ in range(size)])

    def stamps(seconds: np.ndarray) -> pl.Series:
        return pl.Series(seconds * 1000).cast(pl.Datetime("ms")).dt.strftime(STAMP)

    # Taxis take turns, so no key repeats.
    taxi = random.permutation(TAXIS)[np.arange(count) % TAXIS]
    pickup = START + np.arange(count) * 86_400 // TRIPS_PER_DAY
    dropoff = pickup + trips["trip_time_in_secs"].cast(int).to_numpy()
    driver = (taxi * 2 + pickup // 43_200 % 3) % DRIVERS
    for end in ENDS:
        degrees = trips[end].cast(float).to_numpy()
        moved = np.where(degrees == 0, 0, degrees + random.uniform(-0.00045, 0.00045, count))
        trips = trips.with_columns(pl.Series(end, moved.round(6)))
    trips = trips.with_columns(
        medallion=ids(TAXIS)[taxi],
        hack_license=ids(DRIVERS)[driver],
        vendor_id=pl.Series(["CMT", "VTS"])[taxi % 2],
        pickup_datetime=stamps(pickup),
        dropoff_datetime=stamps(dropoff),
    )[random.permutation(count) if shuffle else np.argsort(dropoff, kind="stable")]

    out.mkdir(parents=True, exist_ok=True)
    trips.select(rides.columns).write_csv(out / "trip_data_1.csv")
    trips.select(fares.columns).write_csv(out / "trip_fare_1.csv")
    if not wire:
        return
    (out / "wire").mkdir(exist_ok=True)

    def iso(column: str) -> pl.Expr:
        return pl.col(column).str.replace(" ", "T") + "+00:00"

    trips.select(
        rateCode=pl.col("rate_code").cast(int),
        storeAndForwardFlag="store_and_fwd_flag",
        dropoffTime=iso("dropoff_datetime"),
        passengerCount=pl.col("passenger_count").cast(int),
        tripTimeInSeconds=pl.col("trip_time_in_secs").cast(float),
        tripDistanceInMiles=pl.col("trip_distance").cast(float),
        pickupLon="pickup_longitude",
        pickupLat="pickup_latitude",
        dropoffLon="dropoff_longitude",
        dropoffLat="dropoff_latitude",
        medallion="medallion",
        hackLicense="hack_license",
        vendorId="vendor_id",
        pickupTime=iso("pickup_datetime"),
    ).write_ndjson(out / "wire" / "rides.jsonl")


if __name__ == "__main__":
    flags = argparse.ArgumentParser(description=__doc__)
    flags.add_argument("out", type=Path)
    flags.add_argument("count", type=int)
    flags.add_argument("sample", type=Path)
    flags.add_argument("--seed", type=int, default=1)
    flags.add_argument("--wire", action="store_true")
    flags.add_argument("--shuffle", action="store_true")
    main(**vars(flags.parse_args()))
