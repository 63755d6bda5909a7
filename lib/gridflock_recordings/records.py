"""A list of records as a table, whether it was saved as CSV or as JSON."""

import json
import re
from pathlib import Path
from typing import Any

from gridflock_recordings.decoding import read_text
from gridflock_recordings.table import MAX_COLUMNS, Table, read_table, table_of
from gridflock_runtime.errors import InputError

_JSON = re.compile(r'\s*(\{\s*["}]|\[\s*[{\]])')
_KNOWN_LIST = re.compile(r'"(_items|items|results|multiAreaEntries|data|prices|sessions)"\s*:\s*\[')
_TOKEN = re.compile(r"[^\s,]")
_MAX_CELLS = 20_000_000


def read_records(path: Path, max_rows: int) -> tuple[Table, list[int]]:
    """The table, and the line of a last record that a broken download cut short.

    JSON may be a list, an object that holds one, or an object on each line. What stands around
    the list becomes the table's preamble.
    """
    text = read_text(path)
    if not _JSON.match(text):
        del text
        return read_table(path, max_rows), []
    found = re.match(r"\s*\[", text) or _KNOWN_LIST.search(text)
    place = start = found.end() if found else 0
    # Numbers stay as they were written.
    decoder = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str)
    names: dict[str, None] = {}
    rows: list[dict[str, str]] = []
    lines, cut_short, line, counted = [], [], 1, 0
    while (token := _TOKEN.search(text, place)) and token[0] != "]":
        place = token.start()
        line, counted = line + text.count("\n", counted, place), place
        try:
            record, place = decoder.raw_decode(text, place)
        except RecursionError:
            raise InputError("is nested too deeply. Give a list of records.", file=path) from None
        except json.JSONDecodeError as error:
            if not rows or text.find("}", error.pos) >= 0:
                problem = f"is not valid JSON: {error.msg}. Download it again."
                raise InputError(problem, file=path, line=error.lineno) from None
            cut_short.append(line)
            break
        if not isinstance(record, dict):
            raise InputError("holds a value where a record belongs.", file=path, line=line)
        rows.append(_flattened(record))
        lines.append(line)
        names.update(dict.fromkeys(rows[-1]))
        if len(rows) > max_rows or len(names) > MAX_COLUMNS or len(rows) * len(names) > _MAX_CELLS:
            problem = f"has more than {max_rows:,} records, or too many fields. Cut it into parts."
            raise InputError(problem, file=path, line=line)
    if not names:
        raise InputError("holds no records. Download a period that has some.", file=path)
    cells = ([row.get(name, "") for name in names] for row in rows)
    around = [text[:start][:2000], text[place:][:2000]]
    return table_of(path, list(names), cells, lines, around), cut_short


def _flattened(record: dict[str, Any]) -> dict[str, str]:
    """The fields of an inner object count as the record's own. Lists are left out."""
    fields = {}
    for outer, content in record.items():
        for name, value in content.items() if isinstance(content, dict) else [(outer, content)]:
            if not isinstance(value, dict | list):
                fields[name] = "" if value is None else str(value)
    return fields
