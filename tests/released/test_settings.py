"""Every setting of the release is read as before, and so is every default."""

import base64

from tests.released.bench import toml
from tests.released.compare import lost, recorded
from tests.released.versions import RELEASED

PUBLIC_KEY = recorded("facts")["public_key"]
ENCRYPTION_KEY = base64.b64encode(bytes(range(32))).decode()
IDENTITY = {"cert_file": "keys/controller.crt", "key_file": "keys/controller.key"}
TLS = {"ca_file": "keys/authority.crt", **IDENTITY}
BROKER = {"host": "broker.example.org", "port": 8883, "nodes": ["second.example.org:8883"]}
BROKER |= {"qos": 0, "username": "anna", "password": "only for this test", **TLS}
MONITORING = {"port": 9800, "host": "0.0.0.0", "token_file": "operator.token", **IDENTITY}
MONITORING |= {"log_format": "json"}
PRICES = {"column": "DE-LU", "location": "DE", "unit": "EUR/MWh", "date_order": "dmy"}

GATEWAY = {
    "data": "elsewhere",
    "timezone": "Europe/Oslo",
    "zigbee": {"port": "/dev/ttyUSB7", "baudrate": 230400},
    "wifi": {"host": "192.0.2.7", "port": 9471},
    "web": {"host": "0.0.0.0", "port": 8080},
    "monitoring": MONITORING,
    "mqtt": BROKER,
    "prices": {"url": "https://prices.example.org/{day}.csv", **PRICES},
    "operator": {
        "zone": "north",
        "collector": "elm-street",
        "home": "number-12",
        "public_key": PUBLIC_KEY,
        "broker": BROKER,
        "renewal": {"host": "elm.example.org", "port": 8701, "fingerprint": "ab" * 32},
    },
}
OPENADR = {
    "url": "https://vtn.example.org/oadr",
    "ven_name": "gridflock",
    "poll": "10 s",
    "program": "peaks",
    "targets": ["feeder-7"],
    "group_targets": {"tariff-b": "flex"},
    "levels": {"1": {"cap": "600 kW", "limits": {"flex": "3 kW"}}},
    "prices": True,
    "epsilon": 0.05,
    "client_id": "gridflock",
    "client_secret": "only for this test",
    "token_url": "https://vtn.example.org/token",
    **TLS,
}
CONTROLLER = {
    "database": "other.db",
    "keys": "keys",
    "keep_history": "30 d",
    "broker": BROKER,
    "monitoring": MONITORING,
    "api": {"host": "0.0.0.0", "port": 8443, "url": "https://north.example.org", **TLS}
    | {"token_file": "operator.token", "reads_per_s": 20, "changes_per_s": 2},
    "zones": {
        "north": {
            "timezone": "Europe/Berlin",
            "admission": {"slot": "2 min", "ask_probability": 0.3, "max_delay": "2 h"}
            | {"homes": 900, "max_waiting": 400},
            "regulation": {"period": "4 s", "response_delay": "8 s", "patience": "1 min"},
            "planning": {"plan_at": "14:30", "vehicles": 200, "sessions": "sessions.csv"}
            | {"charger_power": "11 kW", "prices": {"file": "prices.csv", **PRICES}},
            "openadr": OPENADR,
        },
        "south": {"openadr": {"url": "https://vtn.example.org/oadr", "version": "2.0b"}},
    },
}
HOMES = "collector-neighbourhood/homes"
COLLECTOR = {
    "name": "elm-street",
    "zone": "north",
    "min_homes": 8,
    "max_homes": 900,
    "max_asks_in_flight": 50,
    "broker": BROKER,
    "monitoring": MONITORING,
    "noise": {"load": {"epsilon": 0.5, "max_per_home": 4000, "keys": ["deferrable"]}},
    "relay": {"controller_key": ENCRYPTION_KEY, "key_file": "collector-neighbourhood/relay.key"}
    | {"peers": {"oak-street": ENCRYPTION_KEY}, "hops": 1},
    "enrolment": {"host": "0.0.0.0", "port": 8711, "public_host": "elm.example.org"}
    | {"broker_host": "broker.example.org", "broker_port": 8890, "public_key": PUBLIC_KEY}
    | {"certificate_lasts": "30 d", "folder": HOMES, "revoked_file": f"{HOMES}/revoked.crl"}
    | {"reload_broker": ["systemctl", "reload", "mosquitto"]},
}
EVERY_SETTING = {"controller": CONTROLLER, "collector": COLLECTOR, "gateway": GATEWAY}
#: Only what has no default.
LEAST = {
    "controller": {"zones": {"north": {}}},
    "collector": {"name": "elm-street", "zone": "north"},
    "gateway": {"zigbee": {"port": "/dev/ttyUSB7"}, "wifi": {}, "mqtt": {}},
}


def test_the_files_that_init_wrote_and_files_with_all_or_no_settings_read_the_same(
    tmp_path, cli, monkeypatch
):
    # These brokers are made up, and must not be called.
    monkeypatch.setattr("gridflock_runtime.certificates.presented_by", lambda *_: None)
    inits, checks = [], []
    for part in EVERY_SETTING:
        files = [tmp_path / f"{name}.toml" for name in (part, f"full-{part}", f"least-{part}")]
        files[1].write_text(toml(EVERY_SETTING[part]))
        files[2].write_text(toml(LEAST[part]))
        inits.append([part, "init", "--config", files[0]])
        checks += [[part, "check", "--config", file] for file in files]

    printed = RELEASED.gridflock(*inits, *checks)[len(inits) :]
    for words, released in zip(checks, printed, strict=True):
        released.pop("warnings", None)
        assert lost(released, cli(*words, "--json").json, words[-1].name) == []
