import io

import pytest

from gridflock_gateway.web.client import GatewayClient

FREEZER = {"id": "01", "name": "Freezer", "must_stay_on": True, "choices": {"critical": False}}
LAMP = {"id": "02", "name": "Lamp", "must_stay_on": False, "choices": {"critical": False}}


@pytest.fixture
def switch(cli, tmp_path, monkeypatch):
    """Whether the gateway was told to switch, and what the household was shown."""
    config, posted = tmp_path / "gateway.toml", []
    config.write_text("")

    class Client:
        def call(self, method, path, body=None):
            if method == "GET":
                return {"plugs": [plug | {"relay_closed": True} for plug in (FREEZER, LAMP)]}
            posted.append(body)
            return {"results": []}

    def run(*words, typed=None):
        keyboard = io.StringIO(typed or "")
        keyboard.isatty = lambda: typed is not None
        monkeypatch.setattr("sys.stdin", keyboard)
        outcome = cli("home", "switch", *words, "--config", config)
        return bool(posted), outcome.stderr

    monkeypatch.setattr(GatewayClient, "for_settings", lambda _: Client())
    return run


@pytest.mark.parametrize("words", [("off", "freezer"), ("toggle", "01"), ("off", "--all")])
@pytest.mark.parametrize(("typed", "switched"), [("\n", False), ("n\n", False), ("y\n", True)])
def test_a_person_is_asked_before_a_freezer_goes_off(switch, words, typed, switched):
    done, shown = switch(*words, typed=typed)
    assert done == switched and "Freezer keeps food" in shown


@pytest.mark.parametrize("words", [("off", "lamp"), ("on", "freezer"), ("off", "freezer", "--yes")])
def test_nothing_else_is_asked(switch, words):
    assert switch(*words, typed="") == (True, "")


def test_a_program_is_warned_and_obeyed(switch):
    done, shown = switch("off", "freezer")
    assert done and "stays off until you switch it on" in shown
