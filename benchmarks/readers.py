"""Time and memory of the readers on invented files, at a usual size and at ten times that.

python benchmarks/readers.py
"""

import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd

from scal.data.readers import convert_file


def task_1(rows: int) -> pd.DataFrame:
    random = np.random.default_rng(1)
    labels = {"Stock": 1, "Flag": 100, "Fleet": 400, "GearGrp": 15, "GearCode": 60, "SampAreaCode": 30}
    table = {
        name: np.char.add(name, random.integers(0, count, rows).astype(str)) for name, count in labels.items()
    }
    amounts = {"YearC": random.integers(1950, 2025, rows), "Qty_t": random.lognormal(3, 2, rows).round(3)}
    return pd.DataFrame(table | amounts).assign(Species="BFT", CatchTypeCode="C")


def lengths(rows: int) -> pd.DataFrame:
    fleet, year, size = np.unravel_index(np.arange(rows), (rows, 50, 40))
    return pd.DataFrame(
        {"year": 1970 + year, "fleet": fleet, "length": 5 * size, "count": np.arange(rows) % 997}
    )


def measure(path: Path) -> tuple[float, float]:
    """Processor seconds and peak megabytes, in separate runs because tracing memory is slow."""
    start = time.process_time()
    convert_file(path)
    seconds = time.process_time() - start
    tracemalloc.start()
    convert_file(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return seconds, peak / 1e6


def main() -> None:
    cases = [
        ("task_1.csv", task_1, 100_000),
        ("lengths.csv", lengths, 20_000),
        ("lengths.xlsx", lengths, 10_000),
    ]
    print("file, rows, seconds, MB, then the ratios of time and of memory at ten times the rows")
    with tempfile.TemporaryDirectory() as folder:
        for name, make, rows in cases:
            path, results = Path(folder) / name, []
            for table in (make(100), make(rows), make(10 * rows)):  # The first run pays for the imports.
                (table.to_excel if path.suffix == ".xlsx" else table.to_csv)(path, index=False)
                results.append(measure(path))
            _, (seconds, memory), (more_seconds, more_memory) = results
            ratios = f"{more_seconds / seconds:5.1f} {more_memory / memory:5.1f}"
            print(f"{name:13} {rows:8,} {seconds:6.2f} {memory:6.0f} {ratios}", flush=True)


if __name__ == "__main__":
    main()
