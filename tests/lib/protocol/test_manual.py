"""docs/mqtt.md against the messages themselves."""

import re
from pathlib import Path

from gridflock_collector.tallies import TALLIES
from gridflock_gateway.services import SERVICES
from gridflock_protocol.uplink import BATCH, FROM_HOME

MANUAL = (Path(__file__).parents[3] / "docs" / "mqtt.md").read_text()


def test_it_names_every_broadcast_with_its_fields_and_every_tally():
    kinds = {kind for service in SERVICES for kind in service.receives}
    for kind in kinds:
        row = re.search(rf"^\| `{kind.kind}[` ].*", MANUAL, re.MULTILINE)[0]
        assert [name for name in kind.model_fields if f"`{name}`" not in row] == []
    assert [tally.name for tally in TALLIES if f"\n| `{tally.name}` |" not in MANUAL] == []


def test_its_examples_are_messages():
    from_home, batch = re.findall(r"```json\n(.*?)```", MANUAL, re.DOTALL)
    kinds = [FROM_HOME.validate_json(line).kind for line in from_home.splitlines()]
    assert kinds == ["ask", "counts"]
    assert BATCH.validate_json(batch).totals[0].homes == 212
