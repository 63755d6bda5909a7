"""Check a collector's settings, keys and certificates, and print the settings in force."""

from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey

from gridflock_collector.homes import HomeList
from gridflock_collector.settings import load_collector_settings
from gridflock_controller.site.installation import check_broker
from gridflock_protocol.onion import encryption_key_text
from gridflock_runtime.key_files import read_key
from gridflock_tools.operating import COLLECTOR_CONFIG, CollectorConfigOption, print_checked
from gridflock_tools.output import JsonFlag


def command(config: CollectorConfigOption = COLLECTOR_CONFIG, as_json: JsonFlag = False) -> None:
    settings = load_collector_settings(config)
    warnings = check_broker(settings.broker)
    facts: dict[str, object] = {}
    if settings.relay.key_file is not None:
        key = read_key(settings.relay.key_file, X25519PrivateKey)
        facts["relay_key"] = encryption_key_text(key.public_key())
    if settings.enrolment is not None:
        facts["homes"] = len(HomeList(settings.enrolment).members())
    if settings.min_homes < 3:
        warnings.append(f"With min_homes = {settings.min_homes}, a total may show one home's use.")
    values = settings.model_dump(mode="json", exclude_none=True)
    print_checked(config, values, facts, warnings, as_json)
