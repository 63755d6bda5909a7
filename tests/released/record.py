"""Has the release write `data/`: python -m tests.released.record [PART...]

The files change only when a pin is added. A test that fails is never mended by recording again.
"""

import json
import sys
from pathlib import Path

from tests.released.versions import DATA, RELEASED


def _text(value, depth):
    """An entry a line, down to `depth`."""
    if not (depth and value and isinstance(value, dict)):
        return json.dumps(value, ensure_ascii=False)
    lines = (f"{json.dumps(key)}: {_text(inner, depth - 1)}" for key, inner in value.items())
    return "{\n " + ",\n".join(lines).replace("\n", "\n ") + "\n}"


def write(name, value, depth=2):
    (DATA / f"{name}.json").write_text(_text(value, depth) + "\n", encoding="utf-8")


def surface():
    for name, value in json.loads(RELEASED.output(Path(__file__).with_name("describe.py"))).items():
        write(name, value)


PARTS = {"surface": surface}

if __name__ == "__main__":
    for part in sys.argv[1:] or PARTS:
        PARTS[part]()
