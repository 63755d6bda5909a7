"""Each service's figures when the world is not as its policy was told. It takes a few minutes."""

import importlib
import pkgutil
from collections.abc import Iterator
from typing import Any

Row = dict[str, str | float | bool]


def measure() -> dict[str, Any]:
    names = sorted(module.name for module in pkgutil.iter_modules(__path__))
    services = [name for name in names if not name.startswith("_")]
    return {name: importlib.import_module(f"{__name__}.{name}").rows() for name in services}


def _cell(value: object) -> str:
    if isinstance(value, bool):
        return "yes" if value else "NO"
    return f"{value:.5g}" if isinstance(value, float) else str(value)


def lines(figures: dict[str, list[Row]]) -> Iterator[str]:
    """A table for each service."""
    for service, rows in figures.items():
        columns = list(dict.fromkeys(name for row in rows for name in row))
        table = [columns, *([_cell(row.get(name, "")) for name in columns] for row in rows)]
        widths = [max(map(len, cells)) for cells in zip(*table, strict=True)]
        yield service
        for cells in table:
            yield "  " + "  ".join(map(str.ljust, cells, widths)).rstrip()
        yield ""
