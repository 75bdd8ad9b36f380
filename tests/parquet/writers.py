"""Writes a month of trips again, in the forms of three tools: python writers.py MONTH.parquet FOLDER"""

import sys

import duckdb
import polars as pl
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

source, folder = sys.argv[1:]
table = pq.read_table(source)
TIME, AMOUNTS, CODES = "lpep_pickup_datetime", ["trip_distance", "fare_amount", "tip_amount"], ["PULocationID", "payment_type"]


def cast(names, to, start=table):
    for name in names:
        start = start.set_column(start.schema.get_field_index(name), name, pc.cast(start[name], to, safe=False))
    return start


def arrow(name, rows=table, **options):
    pq.write_table(rows, f"{folder}/arrow-{name}.parquet", **options)


def encoded(name, rows, encodings, **options):
    arrow(name, rows, use_dictionary=False, column_encoding=encodings, **options)


as_text = cast([TIME, *AMOUNTS, *CODES], pa.string())
for version in ["1.0", "2.0"]:
    pages = dict(data_page_version=version, data_page_size=20_000, row_group_size=25_000)
    for codec in ["none", "snappy", "gzip", "brotli", "lz4", "zstd"]:
        arrow(f"{codec}-v{version}", compression=codec, write_page_checksum=True, **pages)
    arrow(f"plain-v{version}", use_dictionary=False, **pages)
    encoded(f"delta-v{version}", table, dict.fromkeys([TIME, *CODES], "DELTA_BINARY_PACKED"), **pages)
    encoded(f"split-v{version}", table, dict.fromkeys([TIME, *AMOUNTS, *CODES], "BYTE_STREAM_SPLIT"), **pages)
for encoding in ["DELTA_BYTE_ARRAY", "DELTA_LENGTH_BYTE_ARRAY"]:
    encoded(encoding, as_text, dict.fromkeys([TIME, *AMOUNTS, *CODES], encoding))
arrow("text", as_text)
arrow("dictionary-then-plain", dictionary_pagesize_limit=2000)
arrow("spark", flavor="spark", use_deprecated_int96_timestamps=True, version="1.0")
arrow("int96-plain", use_deprecated_int96_timestamps=True, use_dictionary=False)
for unit in ["s", "ms", "ns"]:
    arrow(unit, cast([TIME], pa.timestamp(unit)))
arrow("utc", cast([TIME], pa.timestamp("us", "UTC")))
arrow("float32", cast(AMOUNTS + ["payment_type"], pa.float32()))
arrow("unsigned", cast(CODES, pa.uint16()))
for precision, kind in [(12, pa.decimal128), (40, pa.decimal256)]:
    arrow(f"decimal-{precision}", cast(AMOUNTS, kind(precision, 2)))
nested = pa.array([{"stops": [i] * (i % 3), "tip": None} for i in range(len(table))])
arrow("nested", table.add_column(0, "route", nested))
pq.write_to_dataset(table, f"{folder}/arrow-partitioned", partition_cols=["payment_type", "VendorID"])


def duck(name, options="", columns="*", form="parquet"):
    duckdb.sql(f"COPY (SELECT {columns} FROM '{source}') TO '{folder}/duckdb-{name}' (FORMAT {form} {options})")


for codec in ["uncompressed", "snappy", "gzip", "brotli", "lz4", "zstd"]:
    duck(f"{codec}.parquet", f", COMPRESSION {codec}")
duck("v2.parquet", ", PARQUET_VERSION v2, DICTIONARY_SIZE_LIMIT 1")
for kind in ["DECIMAL(9,2)", "DECIMAL(18,3)", "DECIMAL(30,4)", "FLOAT", "VARCHAR"]:
    duck(f"{kind}.parquet", columns=f"* REPLACE ({', '.join(f'{name}::{kind} AS {name}' for name in AMOUNTS)})")
for kind in ["TIMESTAMP_S", "TIMESTAMP_MS", "TIMESTAMP_NS"]:
    duck(f"{kind}.parquet", columns=f"* REPLACE ({TIME}::{kind} AS {TIME})")
duck("nested.parquet", columns="[1, 2] AS stops, MAP {'a': {'tip': 1}} AS notes, *")
duck("partitioned", ", PARTITION_BY (PULocationID)")
duck("partitioned-csv", ", PARTITION_BY (payment_type)", form="csv")
duck("trips.jsonl.gz", form="json")

frame = pl.read_parquet(source)
for codec in ["uncompressed", "snappy", "gzip", "brotli", "lz4", "zstd"]:
    frame.write_parquet(f"{folder}/polars-{codec}.parquet", compression=codec, data_page_size=50_000)
for name, change in {
    "decimal": pl.col(AMOUNTS).cast(pl.Decimal(20, 2)),
    "float32": pl.col(AMOUNTS).cast(pl.Float32),
    "text": pl.col(TIME, *AMOUNTS).cast(pl.String),
    "categorical": pl.col(CODES).cast(pl.String).cast(pl.Categorical),
    "ms": pl.col(TIME).dt.cast_time_unit("ms"),
    "ns": pl.col(TIME).dt.cast_time_unit("ns"),
    "nested": pl.struct(pl.concat_list("extra", "mta_tax")).alias("more"),
}.items():
    frame.with_columns(change).write_parquet(f"{folder}/polars-{name}.parquet")
frame.write_parquet(f"{folder}/polars-partitioned", partition_by="payment_type")
