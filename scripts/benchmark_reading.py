"""Time `read_log` on clean rows, here and in another checkout, and print the ratio.

    python scripts/benchmark_reading.py ../released/.venv/bin/python --rows 10000000

The two take turns within one run, so that a busy machine slows both alike.
"""

import argparse
import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv as arrow_csv

LAYOUTS = ("iso", "day_first", "order_lines")
READ = """
import json, resource, sys, time
from pse_torch import read_log
cpu, wall = time.process_time(), time.perf_counter()
log = read_log(sys.argv[1], features=["loyalty"])
print(json.dumps({
    "cpu": time.process_time() - cpu,
    "wall": time.perf_counter() - wall,
    "memory": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6,
    "result": [len(log), round(log["amount"].sum(), 2), log.attrs["pse_torch"]["warnings"]],
}))
"""


def write_log(path: Path, layout: str, rows: int) -> None:
    """A year's orders, ten rows a user. `order_lines` has an id, a status and a currency too."""
    random = np.random.default_rng(0)
    orders = np.sort(random.integers(rows // 3, size=rows)) if layout == "order_lines" else None
    pick = np.arange(rows) if orders is None else orders
    users = random.integers(1, rows // 10 + 2, size=rows)[pick]
    seconds = np.sort(random.integers(365 * 86_400, size=rows))[pick]
    pattern = "%d/%m/%Y %H:%M:%S" if layout == "day_first" else "%Y-%m-%d %H:%M:%S"
    table = {
        "user_id": users,
        "timestamp": pc.strftime(pa.array(np.datetime64("2024-01-01T00:00:00") + seconds), pattern),
        "amount": random.gamma(2, 20, rows).round(2),
        "loyalty": users % 2,
    }
    if orders is not None:
        table |= {
            "order_id": orders,
            "status": pa.repeat("paid", rows),
            "currency": pa.repeat("EUR", rows),
        }
    arrow_csv.write_csv(pa.table(table), path, arrow_csv.WriteOptions(quoting_style="none"))


def measure(python: str, path: Path) -> dict:
    # From the log's folder, each Python imports its own checkout.
    command = [str(Path(python).absolute()), "-c", READ, str(path)]
    return json.loads(subprocess.check_output(command, cwd=path.parent))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other", help="the Python of the checkout to compare with")
    parser.add_argument("--rows", type=int, default=10_000_000)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--layouts", nargs="+", choices=LAYOUTS, default=LAYOUTS)
    arguments = parser.parse_args()
    for layout in arguments.layouts:
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "log.csv"
            write_log(path, layout, arguments.rows)
            pairs = [
                (measure(sys.executable, path), measure(arguments.other, path))
                for _ in range(arguments.repeats)
            ]
        figures = []
        for name, unit in (("cpu", "s"), ("wall", "s"), ("memory", "GB")):
            ours, theirs = (min(pair[side][name] for pair in pairs) for side in (0, 1))
            figures.append(f"{name} {ours:.2f} / {theirs:.2f} {unit} = {ours / theirs:.2f}")
        is_same = pairs[0][0]["result"] == pairs[0][1]["result"]
        print(f"{layout}: {', '.join(figures)}; {'same' if is_same else 'DIFFERENT'} results")


if __name__ == "__main__":
    main()
