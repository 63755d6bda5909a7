"""`init` and `check` of the controller and the collector."""

import shutil
import stat

import pytest
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from gridflock_controller.site.keys import Keys
from gridflock_protocol.signing import KeyNotice, Signer, Verifier, endorse, parse_public_key
from gridflock_runtime.drops import Dropped


@pytest.fixture
def here(tmp_path, cli, monkeypatch):
    monkeypatch.chdir(tmp_path)
    # Whatever listens on the usual port is not this test's.
    monkeypatch.setattr("gridflock_runtime.certificates.presented_by", lambda *_: None)
    assert cli("controller", "init").status == cli("collector", "init").status == 0
    return tmp_path


def test_init_makes_secrets_private_listens_on_loopback_and_replaces_nothing(here, cli):
    secrets = [*here.rglob("*.key"), here / "operator.token"]
    assert len(secrets) == 11
    assert {stat.S_IMODE(file.stat().st_mode) for file in secrets} == {0o600}
    lines = [line for file in here.rglob("*.conf") for line in file.read_text().splitlines()]
    listeners = sorted(line for line in lines if line.startswith("listener"))
    assert listeners == ["listener 8883 127.0.0.1", "listener 8884 127.0.0.1"]
    before = [file.read_bytes() for file in secrets]
    for part in ("controller", "collector"):
        assert cli(part, "check").status == 0
        assert "exists already" in cli(part, "init").stderr
        assert cli(part, "init", "--config", "other.toml").status == 2
    assert [file.read_bytes() for file in secrets] == before


@pytest.mark.parametrize(
    ("part", "old", "new", "fix"),
    [
        ("controller", "timezone =", "timezon =", "Did you mean timezone?"),
        ("controller", '"UTC"', '"Berlin"', "Europe/Berlin"),
        ("controller", '"controller.db"', '"mysql://x/y"', "postgresql://"),
        ("controller", "port = 8700", "port = 87000", "65535"),
        ("controller", "port = 8883", 'nodes = ["b2"]', "broker2.example.org:1883"),
        ("controller", 'timezone = "UTC"', "admission.slot = 60", 'Write "60 '),
        ("controller", 'timezone = "UTC"', 'admission.slot = "90 s"', "whole minutes"),
        ("controller", '[zones."main"]', '[zones."a/b"]', "not a usable name"),
        ("controller", '[api]\nhost = "127.0.0.1"', '[api]\nhost = "192.0.2.1"', "cert_file"),
        ("collector", "min_homes = 5", "min_homes = 0", "greater than or equal to 1"),
        ("collector", "# [noise.load]", "[noise.lod]\nepsilon = 1", "Use one of: load"),
        ("collector", "# [noise.load]", "[noise.starts]\nepsilon = 1", "add keys"),
        ("collector", "# [relay.peers]", 'peers.oak = "abc"', "44 characters"),
    ],
)
def test_a_wrong_setting_is_named_with_its_line_and_the_fix(here, cli, part, old, new, fix):
    file = here / f"{part}.toml"
    text = file.read_text()
    file.write_text(text.replace(old, new))
    outcome = cli(part, "check")
    assert outcome.status == 2
    assert f"{part}.toml line {text[: text.index(old)].count(chr(10)) + 1}: " in outcome.stderr
    assert fix in outcome.stderr


def test_check_finds_a_wrong_key_or_certificate_and_shows_no_password(here, cli):
    settings = here / "controller.toml"
    settings.write_text(settings.read_text().replace("controller.db", "postgresql://u:sesame@h/d"))
    assert "postgresql+psycopg://u:***@h/d" in cli("controller", "check").stdout
    shutil.copy(here / "broker/broker.key", here / "keys/controller.key")
    assert "does not go with the key" in cli("controller", "check").stderr
    assert cli("controller", "certify", "controller", "--out", "keys").status == 0
    assert cli("controller", "check").status == 0
    shutil.copy(here / "offline/root.key", here / "keys/signing.key")
    assert "not endorsed" in cli("controller", "check").stderr


def test_only_the_root_key_can_make_a_signing_key(here, cli, tmp_path_factory):
    keys = Keys(here / "keys")
    verifier = Verifier("z", [parse_public_key(keys.public_key)], [KeyNotice])
    own = Ed25519PrivateKey.generate()
    forged = Signer(own, endorse(own, own.public_key(), 9)).seal("z", KeyNotice(), 0, 60)
    with pytest.raises(Dropped, match="bad_signature"):
        verifier.open(forged, 0)
    assert verifier.open(keys.signer.seal("z", KeyNotice(), 0, 60), 0)

    safe = shutil.move(here / "offline", tmp_path_factory.mktemp("safe"))
    assert cli("controller", "rotate").status == 2
    assert cli("controller", "rotate", "--offline", safe, "--json").json == {"key_generation": 2}
