import argparse
import asyncio
import importlib
import inspect
import os
import pkgutil
import tempfile
from pathlib import Path

from gridflock_tools.output import print_result


def main() -> None:
    modules = pkgutil.iter_modules([str(Path(__file__).parent)])
    names = [m.name.replace("_", "-") for m in modules if not m.name.startswith("_")]
    parser = argparse.ArgumentParser(prog="./run benchmark")
    parser.add_argument("name", choices=names)
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    arguments = parser.parse_args()
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    measure = importlib.import_module(f"benchmarks.{arguments.name.replace('-', '_')}").measure
    with tempfile.TemporaryDirectory(prefix="gridflock-benchmark-") as folder:
        waits = inspect.iscoroutinefunction(measure)
        figures = asyncio.run(measure(Path(folder))) if waits else measure()
    print_result(figures, (f"{name}: {value}" for name, value in figures.items()), arguments.json)


if __name__ == "__main__":
    main()
