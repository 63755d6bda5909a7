"""Check a gateway's stick, clock, brokers, certificates and disk, and name each fix."""

from dataclasses import asdict

from gridflock_tools.commands._gateway import Gateway
from gridflock_tools.deployment.checks import examine
from gridflock_tools.output import Result, printable


def command(gateway: Gateway) -> Result:
    findings = list(examine(gateway.settings()))
    lines = []
    for each in findings:
        lines.append(printable(f"{each.verdict:8} {each.check}: {each.detail}"))
        lines += [printable(f"{'':8} {each.fix}")] if each.fix else []
    ok = all(each.verdict != "failed" for each in findings)
    return Result({"ok": ok, "checks": [asdict(each) for each in findings]}, lines, failed=not ok)
