"""Compare the peak memory of `read_log` on the same rows from PostgreSQL and from CSV.

    python scripts/benchmark_database.py --rows 10000000

It starts a server of its own, whose memory is not counted.
"""

import argparse
import json
import os
import secrets
import subprocess
import sys
import tempfile
from pathlib import Path

import psycopg
from local_postgres import running

# A year's orders, ten rows a user.
ORDERS = """
CREATE UNLOGGED TABLE orders AS SELECT
    (random() * {rows} / 10)::bigint AS user_id,
    to_timestamp(1704067200 + n * 31536000::bigint / {rows}) AS timestamp,
    (1 - 40 * ln(1 - random()))::numeric(10, 2) AS amount
FROM generate_series(1, {rows}) n
"""
READ = """
import json, resource, sys, time
from pse_torch import read_log
started = time.process_time()
log = read_log(sys.argv[1], query=sys.argv[2] or None, timezone="Europe/Paris")
unit = 1 if sys.platform == "darwin" else 1024
print(json.dumps({
    "seconds": time.process_time() - started,
    "gigabytes": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9,
    "result": [log.attrs["pse_torch"][name] for name in ("counts", "money")],
}))
"""


def measure(path: str, query: str = "") -> dict:
    return json.loads(subprocess.check_output([sys.executable, "-c", READ, path, query]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=10_000_000)
    rows = parser.parse_args().rows
    password = os.environ["PGPASSWORD"] = secrets.token_hex()
    with running(password) as port, tempfile.TemporaryDirectory() as folder:
        url, path = f"postgresql://analyst@127.0.0.1:{port}/postgres", Path(folder, "orders.csv")
        with psycopg.connect(url) as connection, path.open("wb") as file:
            connection.execute("SELECT setseed(0)")
            connection.execute(ORDERS.format(rows=rows))
            with connection.cursor().copy("COPY orders TO STDOUT CSV HEADER") as export:
                file.writelines(export)
        csv, database = measure(str(path)), measure(url, "SELECT * FROM orders")
    for name, cost in (("CSV", csv), ("PostgreSQL", database)):
        print(f"{name}: {cost['gigabytes']:.2f} GB, {cost['seconds']:.0f} s of CPU")
    results = "same" if csv["result"] == database["result"] else "DIFFERENT"
    print(f"Memory: {database['gigabytes'] / csv['gigabytes']:.2f} times CSV's; {results} results")


if __name__ == "__main__":
    main()
