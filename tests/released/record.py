"""Has the release write `data/`: python -m tests.released.record [PART...]

The files change only when a pin is added. A test that fails is never mended by recording again.
"""

import asyncio
import json
import sys
import tempfile
from functools import partial
from pathlib import Path

from tests.released import stored
from tests.released.answers import ask_controller, ask_gateway
from tests.released.record_stored import write_stored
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
    program = Path(__file__).with_name("describe.py").read_text()
    for name, value in json.loads(RELEASED.output("-c", program)).items():
        write(name, value)


def _run(job):
    with tempfile.TemporaryDirectory() as folder:
        return asyncio.run(job(Path(folder)))


def archives():
    facts, flash = _run(write_stored)
    write("facts", facts)
    write("flash", flash)


def read_back():
    async def gateway(folder):
        async with stored.opened_gateway(RELEASED, folder, "folder") as daemon:
            return await stored.read_gateway(daemon)

    async def controller(folder):
        async with stored.opened_controller(RELEASED, folder, "folder") as daemon:
            return await stored.read_controller(daemon)

    write("gateway-stored", _run(gateway))
    write("controller-stored", _run(controller))


def answers():
    async def controller(folder):
        async with stored.opened_controller(RELEASED, folder, "folder") as daemon:
            return await ask_controller(RELEASED, daemon)

    write("gateway-answers", _run(partial(ask_gateway, RELEASED)))
    write("controller-answers", _run(controller), depth=3)


PARTS = {each.__name__: each for each in (surface, archives, read_back, answers)}

if __name__ == "__main__":
    for part in sys.argv[1:] or PARTS:
        PARTS[part]()
