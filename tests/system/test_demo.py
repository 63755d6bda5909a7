import asyncio
import csv
import json
import re
import signal
import subprocess
import sys

import psutil
import pytest

from gridflock_hil.mains.interpreter import find_interpreter
from tests.support.browser import chromium_page

DEMO = [sys.executable, "-m", "gridflock_tools", "demo"]


@pytest.mark.alone
@pytest.mark.timeout(500)
def test_the_scripted_day_keeps_the_cap_loses_no_energy_and_follows_the_signal(tmp_path):
    from tests.conftest import SHARED

    washers = sorted(SHARED.glob("data/appliances/*washingmachine*"))
    traces = [word for path in washers for word in ("--traces", path)]
    command = [*DEMO, "--headless", "--json", "--out", tmp_path, *traces]
    summary = json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)
    with (tmp_path / "power.csv").open() as file:
        rows = [
            {k: float(v) if v else None for k, v in row.items()} for row in csv.DictReader(file)
        ]
    window = [row for row in rows if row["cap_kw"]]

    def share_over(column):
        return sum(row[column] > row["cap_kw"] for row in window) / len(window)

    assert [row["time_s"] for row in rows] == list(range(0, 60 * len(rows), 60))
    assert share_over("uncontrolled_kw") >= 0.5
    assert share_over("controlled_kw") <= 0.15
    controlled, uncontrolled = (
        [row[c] for row in rows] for c in ("controlled_kw", "uncontrolled_kw")
    )
    assert sum(controlled) == pytest.approx(sum(uncontrolled), rel=0.02)
    assert controlled[0] == controlled[-1] == uncontrolled[0] == uncontrolled[-1] == 0
    assert summary["cycles_finished"] == summary["cycles"]
    assert summary["regulation_score"] >= 0.85
    assert summary["interpreter"] == find_interpreter().description.partition(",")[0]
    assert "data:image/png" in (tmp_path / "report.html").read_text()


async def test_the_page_shows_the_day_and_ctrl_c_leaves_nothing_behind():
    demo = await asyncio.create_subprocess_exec(*DEMO, "--homes", "100", stderr=subprocess.PIPE)
    try:
        address = re.search(r"http://\S+", (await demo.stderr.readline()).decode())[0]
        async with chromium_page() as page:
            await page.goto(address)
            await (
                page.get_by_text("its next start may have to wait")
                .or_(page.get_by_text("idle"))
                .first.wait_for(timeout=150_000)
            )
            for title in ("Load, kW", "Start probability p(t)", "Homes waiting"):
                assert await page.get_by_role("img", name=title).count() == 1
        children = psutil.Process(demo.pid).children(recursive=True)
        assert sum("micropython" in " ".join(child.cmdline()) for child in children) >= 2
    finally:
        demo.send_signal(signal.SIGINT)
        errors = (await demo.communicate())[1].decode()
    assert (demo.returncode, errors) == (0, "")
    assert [child for child in children if child.is_running()] == []
