"""List the homes that are invited, enrolled or revoked."""

from dataclasses import asdict
from datetime import UTC, datetime

from gridflock_collector.homes import HomeList
from gridflock_collector.settings import load_enrolment_settings
from gridflock_tools.operating import COLLECTOR_CONFIG, CollectorConfigOption
from gridflock_tools.output import JsonFlag, print_result


def command(config: CollectorConfigOption = COLLECTOR_CONFIG, as_json: JsonFlag = False) -> None:
    entries = HomeList(load_enrolment_settings(config)).entries()
    lines = [
        f"{entry.name}  {entry.state}"
        + f" until {datetime.fromtimestamp(entry.expires, UTC):%Y-%m-%d}"
        * (entry.state != "revoked")
        for entry in entries
    ]
    none = ["No homes. `gridflock collector invite` adds one."]
    print_result({"homes": [asdict(entry) for entry in entries]}, lines or none, as_json)
