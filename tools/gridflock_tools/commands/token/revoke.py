"""Revoke a token, at once and on every controller."""

from gridflock_runtime.names import checked_name
from gridflock_tools.operating import CONFIG, ConfigOption, UrlOption, connect
from gridflock_tools.output import JsonFlag, print_result


def command(
    name: str, config: ConfigOption = CONFIG, url: UrlOption = None, as_json: JsonFlag = False
) -> None:
    connect(config, url).delete(f"/tokens/{checked_name(name)}")
    print_result({"revoked": name}, [f"The token of {name} is revoked."], as_json)
