"""Check a controller's settings, keys and certificates, and print the settings in force."""

from sqlalchemy import make_url

from gridflock_controller.settings import load_controller_settings
from gridflock_controller.site.installation import ROOT_KEY, check_broker, check_identity
from gridflock_controller.site.keys import Keys
from gridflock_protocol.onion import encryption_key_text
from gridflock_tools.operating import CONFIG, ConfigOption, print_checked
from gridflock_tools.output import JsonFlag


def command(config: ConfigOption = CONFIG, as_json: JsonFlag = False) -> None:
    settings = load_controller_settings(config)
    keys = Keys(settings.keys)
    settings.api.read_token()
    warnings = check_broker(settings.broker)
    warnings += check_identity(settings.api.cert_file, settings.api.key_file)
    if (config.parent / ROOT_KEY).exists():
        warnings.append(f"{config.parent / ROOT_KEY} is still on the controller's machine.")
    values = settings.model_dump(mode="json", exclude_none=True)
    values["database"] = make_url(settings.database).render_as_string(hide_password=True)
    if "password=" in values["database"]:
        values["database"] = values["database"].partition("?")[0]
    facts = {
        "public_key": keys.public_key,
        "key_generation": keys.generation,
        "controller_key": encryption_key_text(keys.encryption.public_key()),
    }
    print_checked(config, values, facts, warnings, as_json)
