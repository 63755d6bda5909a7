"""Install a collector. It runs as the owner of its settings file."""

from gridflock_collector.settings import load_collector_settings
from gridflock_tools.deployment import systemd
from gridflock_tools.operating import COLLECTOR_CONFIG, CollectorConfigOption
from gridflock_tools.output import JsonFlag


def command(
    config: CollectorConfigOption = COLLECTOR_CONFIG,
    root: systemd.RootOption = systemd.THIS_MACHINE,
    as_json: JsonFlag = False,
) -> None:
    settings = load_collector_settings(config)
    homes = settings.enrolment
    folders = [homes.folder, homes.revoked_file.parent] if homes else []
    systemd.install_server("collector", f"-{settings.name}", config, folders, root, as_json)
