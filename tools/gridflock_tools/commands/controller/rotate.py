"""Replace the signing key. Homes refuse the old one as soon as they hear the new."""

from gridflock_controller.settings import load_controller_settings
from gridflock_controller.site.installation import OFFLINE, ROOT_KEY
from gridflock_controller.site.keys import SIGNING, rotate_signing_key
from gridflock_tools.operating import CONFIG, ConfigOption, OfflineOption
from gridflock_tools.output import JsonFlag, print_result


def command(
    config: ConfigOption = CONFIG, offline: OfflineOption = None, as_json: JsonFlag = False
) -> None:
    keys = load_controller_settings(config).keys
    generation = rotate_signing_key(keys, (offline or config.parent / OFFLINE) / ROOT_KEY.name)
    lines = [
        f"Signing key {generation} is in {keys / SIGNING}. A running controller takes it up by "
        "itself. If controllers run on other machines, copy the file to them now."
    ]
    print_result({"key_generation": generation}, lines, as_json)
