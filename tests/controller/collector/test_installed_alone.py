"""Whoever runs a collector installs the extra `collector`, and none of the controller's."""

import subprocess
import sys

from gridflock_hil.ports import free_port

WITHOUT_THE_CONTROLLER = """
import sys
for name in "gridflock_controller alembic fastapi highspy httpx psycopg scipy sqlalchemy".split():
    sys.modules[name] = None
import gridflock_collector.registrar, gridflock_collector.verification
from gridflock_tools.cli import main
main(sys.argv[1:])
"""


def test_a_collector_needs_nothing_that_only_the_controller_does(tmp_path, cli):
    theirs = ["--config", tmp_path / "controller.toml", "--port", free_port()]
    assert cli("controller", "init", *theirs).status == 0
    config = ["--config", tmp_path / "collector.toml"]
    assert cli("collector", "init", "--name", "elm", *config).status == 0
    command = [sys.executable, "-c", WITHOUT_THE_CONTROLLER, "collector", "check", *config]
    checked = subprocess.run(command, capture_output=True, text=True)
    assert (checked.returncode, "elm" in checked.stdout) == (0, True), checked.stderr
