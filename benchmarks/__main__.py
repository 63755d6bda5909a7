import argparse
import asyncio
import importlib
import inspect
import os
import pkgutil
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from gridflock_tools.output import print_result


def _lines(figures: dict[str, Any]) -> Iterator[str]:
    return (f"{name}: {value}" for name, value in figures.items())


def main() -> None:
    modules = pkgutil.iter_modules([str(Path(__file__).parent)])
    names = [m.name.replace("_", "-") for m in modules if not m.name.startswith("_")]
    parser = argparse.ArgumentParser(prog="./run benchmark")
    parser.add_argument("name", choices=names)
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    arguments = parser.parse_args()
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    benchmark = importlib.import_module(f"benchmarks.{arguments.name.replace('-', '_')}")
    measure, lines = benchmark.measure, getattr(benchmark, "lines", _lines)
    with tempfile.TemporaryDirectory(prefix="gridflock-benchmark-") as folder:
        waits = inspect.iscoroutinefunction(measure)
        figures = asyncio.run(measure(Path(folder))) if waits else measure()
    print_result(figures, lines(figures), arguments.json)


if __name__ == "__main__":
    main()
