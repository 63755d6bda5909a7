"""Check a gateway's settings, and print those in force."""

from gridflock_gateway.settings import GatewaySettings
from gridflock_runtime.settings import load_settings
from gridflock_tools.household import CONFIG, ConfigOption
from gridflock_tools.output import JsonFlag, print_result, setting_lines


def command(config: ConfigOption = CONFIG, as_json: JsonFlag = False) -> None:
    values = load_settings(config, GatewaySettings).model_dump(mode="json", exclude_none=True)
    print_result({"settings": values}, [f"{config} is in order.", *setting_lines(values)], as_json)
