"""Check a gateway's stick, clock, brokers, certificates and disk, and name each fix."""

from dataclasses import asdict

import typer

from gridflock_gateway.settings import GatewaySettings
from gridflock_runtime.settings import load_settings
from gridflock_tools.deployment.checks import examine
from gridflock_tools.household import CONFIG, ConfigOption, printable
from gridflock_tools.output import JsonFlag, print_result


def command(config: ConfigOption = CONFIG, as_json: JsonFlag = False) -> None:
    """Exits with 1 if a check fails."""
    findings = list(examine(load_settings(config, GatewaySettings)))
    lines = []
    for each in findings:
        lines.append(printable(f"{each.verdict:8} {each.check}: {each.detail}"))
        lines += [printable(f"{'':8} {each.fix}")] if each.fix else []
    ok = all(each.verdict != "failed" for each in findings)
    print_result({"ok": ok, "checks": [asdict(each) for each in findings]}, lines, as_json)
    if not ok:
        raise typer.Exit(1)
