"""The running plug: one loop that never waits on a radio."""

import time

from gridflock_plug import panel, store
from gridflock_plug.core.control import PlugControl
from gridflock_plug.core.memory import Memory
from gridflock_plug.core.protection import StuckRelayDetector
from gridflock_plug.core.uptime import Uptime
from gridflock_plug.entropy import draw
from gridflock_plug.zigbee import wire

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from gridflock_plug.clusters.cluster import Cluster

STATE_FILE = "state.json"
STATE_FORMAT = 1
# Above every gate's length, and low enough to stay a small integer for eight years.
_EARLIEST_CLOCK_S = 1 << 28


class Plug:
    """The loader calls `step` every 10 ms, and watches `heard_gateway` after an update."""

    def __init__(self, config: "dict[str, Any]", release: "dict[str, Any]") -> None:
        board = config["board"]
        self._uptime = Uptime(_ticks_ms(), _EARLIEST_CLOCK_S + draw(29))
        self._now = self._uptime.read(_ticks_ms())
        state = store.load(STATE_FILE)
        try:
            self._take_up(board, state["control"])
        except (KeyError, TypeError, ValueError):
            state = {}
            self._take_up(board, None)
        self._relay = panel.Relay(board["relay"], self.control.relay_closed)
        for spec in board.get("other_relays", ()):
            panel.Relay(spec, True)
        self._button = panel.Button(board["button"])
        self._light = panel.Light(board["led"])
        self._stuck = StuckRelayDetector()
        self._unsaved = False
        self._save_from = self._now
        self._connect(config, release)
        #: By cluster id. A record that this release does not know is kept for one that does.
        self._records: "dict[str, Any]" = state.get("clusters", {})
        for cluster in self.endpoint.clusters:
            try:
                cluster.restore(self._now, self._records[str(cluster.ID)])
            except (IndexError, KeyError, TypeError, ValueError):
                pass

    def _take_up(self, board: "dict[str, Any]", record: "dict[str, Any] | None") -> None:
        self.control = PlugControl(self._now, lambda: draw(20) / (1 << 20), board["max_current_a"])
        self.control.detector.unbroken = True
        self._memory = Memory(self.control)
        if record:
            self._memory.restore(self._now, record)

    def _connect(self, config: "dict[str, Any]", release: "dict[str, Any]") -> None:
        # Loaded only now, so that the relay is right first, and only for this board's link.
        from gridflock_plug.clusters.demand_response import DemandResponse
        from gridflock_plug.clusters.endpoint import Endpoint
        from gridflock_plug.clusters.measurements import Basic, Electrical, Metering
        from gridflock_plug.clusters.switching import Gridflock, OnOff
        from gridflock_plug.frequency.cluster import Frequency
        from gridflock_plug.meters import open_meter
        from gridflock_plug.update.cluster import CALIBRATION_FILE, Update, Upkeep

        board, now, control = config["board"], self._now, self.control
        if "xbee" in board:
            from gridflock_plug.zigbee.link import connect
        else:
            from gridflock_plug.wifi.link import connect

        calibration = store.load(CALIBRATION_FILE) or config.get("calibration") or {}
        self._meter = open_meter(dict(board["meter"], calibration=calibration))
        self._electrical = Electrical(self._meter)
        clusters: "list[Cluster]" = [
            Basic(board["name"], release["version"]),
            Gridflock(control, self._fault_flags),
            OnOff(control),
            self._electrical,
            Metering(now),
            DemandResponse(control),
            Frequency(control, self._meter.has_frequency, _ticks_ms, draw),
            Update(config.get("update_key"), release),
            Upkeep(calibration, self._meter.calibrate),
        ]
        self.endpoint = Endpoint(connect(config), clusters, now)

    @property
    def heard_gateway(self) -> bool:
        return self.endpoint.heard_gateway

    def step(self) -> None:
        control, endpoint, link = self.control, self.endpoint, self.endpoint.link
        now = endpoint.now = self._uptime.read(_ticks_ms())
        if self._meter.poll():
            self._on_reading(now)
        if now != self._now:
            self._now = now
            control.tick(now)
            if self._electrical.silent:
                control.detector.lose_sight(now)
            for cluster in endpoint.clusters:
                cluster.on_second(now)
            endpoint.stirred = True
        gesture = self._button.poll()
        if gesture == panel.PRESS:
            control.press(now)
        elif gesture == panel.HOLD:
            control.switch(now, None)
        elif gesture == panel.LONG_HOLD:
            link.set_up_again()
        self._set_relay()
        link.poll(endpoint)
        self._set_relay()
        if endpoint.stirred:
            endpoint.stirred = False
            self._save(now)
            endpoint.report()
        link.flush()
        for cluster in endpoint.clusters:
            cluster.on_step()
        self._light.show(self._pattern())

    def _on_reading(self, now: int) -> None:
        meter = self._meter
        power_w = abs(meter.power_mw or 0) // 1000
        for cluster in self.endpoint.clusters:
            cluster.on_reading(now, meter)
        if self._stuck.measure(now, self.control.relay_closed, power_w):
            self._relay.knock()
        self.control.measure(now, power_w, meter.current_a)

    def _set_relay(self) -> None:
        if self._relay.closed != self.control.relay_closed:
            self._relay.set(self.control.relay_closed)
            self.endpoint.stirred = True

    def _save(self, now: int) -> None:
        if self._memory.has_changed(now):
            self._unsaved = True
        for cluster in self.endpoint.clusters:
            record = cluster.record()
            if record is not None and record != self._records.get(str(cluster.ID)):
                self._records[str(cluster.ID)] = record
                self._unsaved = True
        if self._unsaved and now >= self._save_from:
            control = self._memory.record(now)
            try:
                state = {"format": STATE_FORMAT, "control": control, "clusters": self._records}
                store.save(STATE_FILE, state)
                self._unsaved = False
            except OSError as error:
                # A worn or full flash must not stop the plug from switching.
                print("cannot save the state:", error)
                self._save_from = now + 60

    def _fault_flags(self) -> int:
        return (
            wire.FLAG_METER_SILENT * self._electrical.silent
            | wire.FLAG_RELAY_STUCK * self._stuck.stuck
        )

    def _pattern(self) -> int:
        arbiter = self.control.arbiter
        if arbiter.tripped or self._stuck.stuck:
            return panel.FAULT
        if not arbiter.closed and arbiter.override is None:
            return panel.WAITING
        if not self.endpoint.link.up:
            return panel.SEARCHING
        return panel.LIT if arbiter.closed else panel.DARK


def _ticks_ms() -> "Any":
    return time.ticks_ms()
