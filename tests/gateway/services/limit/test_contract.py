import json

import numpy as np
import pytest
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from gridflock_gateway.loads.load import Now
from gridflock_gateway.services.limit.contract import Contract
from gridflock_gateway.services.limit.service import Limit
from gridflock_protocol.limit.evidence import Evidence
from gridflock_protocol.limit.messages import LimitNotice
from gridflock_protocol.signing import Signer, Verifier, public_key_text
from tests.support.light_home import SteppedHome

CURVE = "1kW:10min,3kW:20min,9kW:90min"


class Bench(SteppedHome):
    """A home with a 2 kW heater, and an operator who signs whatever it likes."""

    def __init__(self, **options):
        super().__init__(services=[Contract, Limit])
        self.logic.set_options("contract", {"group": "flex", **options})
        self.heater = self.add_plug("heater", {"role": "interruptible"})
        self.heater.appliance.draw = 2000
        self.key, self.since, self.journal = Ed25519PrivateKey.generate(), None, []
        self.signer = Signer(self.key)
        self.verifier = Verifier("home", [self.key.public_key()], [LimitNotice])
        self.run(10)

    def limit(self, limit_w, minutes, heard=True, **fields):
        previous, self.since = self.since, self.now.wall
        fields = {"group": "flex", "curve": CURVE, "until": self.since + 60 * minutes, **fields}
        self.notice = LimitNotice(
            limit_w=limit_w, since=self.since, previous_since=previous, **fields
        )
        for _ in range(minutes):
            if heard:
                self.repeat()
            self.run(60)

    def repeat(self):
        payload = self.signer.seal("home", self.notice, self.now.wall, 300)
        self.logic.receive(self.verifier.open(payload, self.now.wall), self.now)
        self.journal += self.contract.journal

    @property
    def contract(self):
        return self.logic.services["contract"]

    @property
    def status(self):
        return json.loads(json.dumps(self.contract.status(self.now), allow_nan=False))


def test_limit_is_obeyed_to_the_very_edge_and_the_energy_owed_is_shown():
    home = Bench()
    home.limit(1000, 10)
    assert not home.heater.control.relay_closed
    assert np.array(home.status["guaranteed"]) == pytest.approx(
        np.array([[0, 0], [1200, 1], [6600, 14.5], [7200, 14.5 + 1 / 6]])
    )
    home.limit(3000, 20)
    home.limit(None, 2)
    assert home.heater.control.relay_closed and home.status["breaches"] == []


@pytest.mark.parametrize("options", [{"group": "other"}, {"group": None}])
def test_limit_of_another_group_is_not_obeyed(options):
    home = Bench(**options)
    home.limit(1000, 2)
    assert home.heater.control.relay_closed


def test_load_comes_back_after_the_operators_broker_is_lost():
    home = Bench()
    home.limit(1000, 1, until=None)
    assert not home.heater.control.relay_closed
    home.run(240 + 70)
    assert home.heater.control.relay_closed


@pytest.mark.parametrize("obey", [False, True])
def test_cut_that_lasts_too_long_is_one_breach_and_obeyed_only_by_choice(obey):
    home = Bench(obey_in_breach=obey)
    home.limit(1000, 15)
    assert home.status["breaches"] == [{"kind": "curve", "time": home.since + 600, "curve": CURVE}]
    assert home.heater.control.relay_closed != obey
    assert "less energy" in home.logic.house.notices["contract:breach"]


def test_household_holds_the_operator_to_its_own_copy_of_the_curve():
    home = Bench(curve=CURVE)
    home.limit(1000, 12, curve="0kW:24h")
    assert home.status["in_breach"] and "contract:curve" in home.logic.house.notices


def test_lost_notices_accuse_nobody():
    home = Bench()
    home.limit(1000, 3, until=home.now.wall + 600)
    home.limit(None, 2, heard=False)
    home.limit(1000, 7)
    home.limit(None, 1)
    assert home.status["breaches"] == []


def test_history_survives_a_restart_and_a_breach_is_not_found_twice():
    home = Bench()
    home.limit(1000, 6)
    home.limit(1001, 2, until=None)
    for _ in range(2):
        saved = json.loads(json.dumps(home.contract.save(home.now)))
        restarted = home.logic.services["contract"] = Contract(home.logic.house)
        home.logic.set_options("contract", {"group": "flex"})
        restarted.restore(saved, home.journal, Now(home.now.wall, 0))
        home.run(180)
        home.repeat()
        assert len(home.status["breaches"]) == 1


def test_anyone_with_the_public_key_can_check_the_evidence(cli, tmp_path):
    home, path = Bench(), tmp_path / "evidence.json"
    home.limit(3000, 2, at_least_s=600)
    home.limit(1000, 12)
    path.write_text(Evidence(breaches=home.contract.breaches).model_dump_json())
    command = ["verify-evidence", path, "--public-key", public_key_text(home.key.public_key())]
    verdicts = cli(*command, "--json").json["breaches"]
    assert [(v["kind"], v["proven"], v["time"] - home.since) for v in verdicts] == [
        ("promise", True, 0),
        ("curve", True, 600),
    ]
    path.write_text(path.read_text().replace("1000.0", "900.0"))
    outcome = cli(*command)
    assert outcome.status == 1 and outcome.stdout.count("NOT proven") == 2
    path.write_text("[]")
    assert cli(*command).status == 2
