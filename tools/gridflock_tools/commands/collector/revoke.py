"""Shut a home's gateway out: the collector stops hearing it, and the broker refuses it."""

import shlex
import subprocess

from gridflock_collector.homes import HomeList
from gridflock_collector.settings import load_enrolment_settings
from gridflock_runtime.errors import InputError
from gridflock_runtime.names import checked_name
from gridflock_tools.operating import COLLECTOR_CONFIG, CollectorConfigOption
from gridflock_tools.output import JsonFlag, print_result


def command(
    home: str, config: CollectorConfigOption = COLLECTOR_CONFIG, as_json: JsonFlag = False
) -> None:
    settings = load_enrolment_settings(config)
    HomeList(settings).revoke(checked_name(home))
    lines = [f"{home} is revoked."]
    if reload := settings.reload_broker:
        try:
            subprocess.run(reload, check=True, timeout=60, stdout=subprocess.DEVNULL)
        except (OSError, subprocess.SubprocessError) as error:
            raise InputError(
                f"{home} is revoked, but `{shlex.join(reload)}` failed: {error} "
                "Reload the broker yourself.",
                file=config,
            ) from None
    else:
        lines.append(f"Now reload the broker (SIGHUP), so that it reads {settings.revoked_file}.")
    print_result({"revoked": home, "broker_reloaded": bool(reload)}, lines, as_json)
