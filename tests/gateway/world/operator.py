"""An operator that may send everything at once. Each service is off until it is given a value."""

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from gridflock_protocol.cap.messages import Answers, StartSignal
from gridflock_protocol.frequency.messages import FrequencySettings, FrequencySignal
from gridflock_protocol.limit.messages import LimitNotice
from gridflock_protocol.planning.messages import Cutoff, Dispatch
from gridflock_protocol.regulation.messages import RegulationSignal
from gridflock_protocol.signing import Received, Signer
from tests.gateway.world.plug import FREQUENCY_SPREAD_S

GROUP = "flex"
#: No limit of 1 kW or more breaks it, so the home must obey them all.
CURVE = "1kW:24h"
SLOT_S = 900
FREQUENCY = FrequencySettings(
    nominal_hz=50,
    dead_band_mhz=200,
    recovered_mhz=100,
    hold_s=30,
    settle_s=0,
    spread_s=FREQUENCY_SPREAD_S,
)


class Operator:
    def __init__(self, world):
        self._world = world
        #: The cap's p and q, and the chance that a start which asks is let in at each try.
        self.start_probability, self.ask_probability, self.grant_probability = None, 0.0, 0.3
        #: From -1, for as little consumption as can be, to 1.
        self.regulation = None
        #: The chance that a cohort is told to run in a slot. A battery discharges otherwise.
        self.dispatch = None
        #: Fields of the dispatch that stand in place of its own, such as `heat`.
        self.dispatch_fields = {}
        self.uses_frequency = False
        self.limit_w = None
        #: All that the home has sent, by kind.
        self.heard = {}
        self._signer = Signer(Ed25519PrivateKey.from_private_bytes(bytes(32)))
        self._notice, self._cohorts, self._granted = None, (), []
        self._repeat_at = self._regulate_at = self._slot = 0

    def limit(self, watts, seconds=None):
        """None lifts it. `seconds` is only what the operator announces."""
        world = self._world
        world.tell(f"the operator's limit is {watts} W")
        self.limit_w = watts
        self._notice = LimitNotice(
            group=GROUP,
            curve=CURVE,
            limit_w=watts,
            since=world.wall,
            until=seconds and world.wall + seconds,
            previous_since=self._notice and self._notice.since,
        )
        self.repeat()

    def repeat(self):
        """Send all that stands, as the broker does for a gateway that has just come."""
        self._repeat_at = self._slot = 0

    def hear(self, message):
        self.heard.setdefault(message.kind, []).append(message)
        if message.kind == "ask" and self._world.random.random() < self.grant_probability:
            self._granted.append(message.ticket)
        elif message.kind == "counts" and message.tally == "fleet":
            self._cohorts = list(message.counts)

    def counts(self, tally):
        """All that the home has sent of it."""
        return [each.counts for each in self.heard.get("counts", ()) if each.tally == tally]

    def broadcasts(self):
        world = self._world
        if self._notice and self._notice.until and world.wall >= self._notice.until:
            self.limit(None)
        if world.now >= self._repeat_at:
            self._repeat_at = world.now + max(60, 4 * world.step_s)
            yield from self._standing()
        if self._granted:
            yield self._unsigned(Answers(granted=self._granted), 60)
            self._granted = []
        if self.regulation is not None and world.now >= self._regulate_at:
            self._regulate_at = world.now + 4
            call = 30 * self.regulation * world.random.random()
            yield self._unsigned(RegulationSignal(tilt=6 * self.regulation, call=call), 120)
        if self.dispatch is not None and world.wall // SLOT_S != self._slot:
            self._slot = world.wall // SLOT_S
            yield self._unsigned(self._dispatch(), 1.5 * SLOT_S)

    def _standing(self):
        if notice := self._notice:
            wall = self._world.wall
            yield Received(notice, wall, 900, self._signer.seal("main", notice, wall, 900))
        if self.start_probability is not None:
            chances = dict.fromkeys(("washer", "dishwasher", "dryer"), self.start_probability)
            signal = StartSignal(
                slot_s=60, ask_probability=self.ask_probability, start_probability=chances
            )
            yield self._unsigned(signal, 600)
        if self.uses_frequency:
            yield self._unsigned(FrequencySignal(settings=FREQUENCY), 900)

    def _dispatch(self):
        ratios, cutoffs = {}, {}
        for key in self._cohorts:
            runs = self._world.random.random() < self.dispatch
            if key.startswith("c:"):
                ratios[key] = float(runs)
            elif key.startswith("b:"):
                ratios[key] = 1.0 if runs else -1.0
            elif key.startswith("s:"):
                cluster = key.rpartition(":")[0] + ":0"
                cutoffs[cluster] = Cutoff(slot=self._slot + 1 if runs else 0, ratio=0)
        heat = dict.fromkeys(("tank", "room"), self.dispatch)
        fields = {"heat": heat, "beside_regulation": self._slot % 8 < 4} | self.dispatch_fields
        return Dispatch(slot=self._slot, ratios=ratios, cutoffs=cutoffs, **fields)

    def _unsigned(self, body, lease_s):
        """Only a limit's signature is kept as evidence, so the others are spared one."""
        return Received(body, self._world.wall, lease_s, b"")
