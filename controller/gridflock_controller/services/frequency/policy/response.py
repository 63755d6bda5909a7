"""The response that an operator chooses for a zone, checked and turned into what plugs keep."""

import math
from collections.abc import Mapping, Sequence
from itertools import accumulate
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from gridflock_controller.services.frequency.policy import grid
from gridflock_controller.services.frequency.policy.grid import SIMPLIFIED, GridModel, Machine
from gridflock_plug.frequency.estimator import COEFFICIENT_BITS, FRACTION_BITS, PERIOD_MS
from gridflock_plug.frequency.responder import FULL
from gridflock_plug.frequency.tuning import LINE, LONGEST_SHED_S, SHORTEST_SPREAD_S
from gridflock_protocol.frequency.messages import BANDS, FrequencySettings
from gridflock_runtime.errors import InputError
from gridflock_runtime.settings import Settings, check_settings

STEP_S = PERIOD_MS / 1000
#: A loop gain of this share of its limit answers quickly and overshoots little.
GOOD_SHARE_OF_LIMIT = 0.4
#: Over this loop gain, a fleet with slow relays sheds far more than was lost.
OVERSHOOTING_LOOP_GAIN = 0.5
NAMED_MODELS: dict[str, GridModel] = {"accurate": Machine(), "simplified": SIMPLIFIED}

#: The Nordic fast frequency reserve: the depth of each alternative's trigger, and each support
#: duration. Spreading the return over 10 s keeps it under the allowed 20% a second.
_NORDIC_DEPTHS_HZ = {"a": 0.3, "b": 0.4, "c": 0.5}
_NORDIC_HOLDS_S = {"short": 5, "long": 30}
PRESETS = {
    f"nordic-ffr-{alternative}-{duration}": {
        "mode": "threshold",
        "nominal_hz": 50,
        "dead_band_hz": depth_hz,
        "recovered_hz": 0.2,
        "hold_s": hold_s,
        "settle_s": 0,
        "spread_s": 10,
    }
    for alternative, depth_hz in _NORDIC_DEPTHS_HZ.items()
    for duration, hold_s in _NORDIC_HOLDS_S.items()
}


def _named(model: object) -> object:
    if isinstance(model, str):
        if model not in NAMED_MODELS:
            raise InputError(f"give {' or '.join(NAMED_MODELS)}, or a table of parameters.")
        return NAMED_MODELS[model]
    if isinstance(model, dict):
        return {"kind": "transfer_function" if "numerator" in model else "machine", **model}
    return model


class Response(Settings):
    """`dead_band_hz` and `recovered_hz` are depths under the nominal frequency."""

    nominal_hz: Literal[50, 60]
    mode: Literal["optimal", "threshold"] = "optimal"
    dead_band_hz: float | None = Field(default=None, ge=0.05, le=3)
    recovered_hz: float | None = Field(default=None, ge=0.02, le=3)
    hold_s: int = Field(default=180, ge=1, le=LONGEST_SHED_S)
    settle_s: int = Field(default=30, ge=0, le=600)
    spread_s: int = Field(default=120, ge=SHORTEST_SPREAD_S, le=600)
    model: Annotated[GridModel, Field(discriminator="kind"), BeforeValidator(_named)] = Machine()
    #: The share of the fleet that a shortage of 1 pu sheds in each step.
    gain: float = Field(default=4 / 3, gt=0, le=1000)
    #: The power that 1 pu stands for. The default is the paper's.
    base_mw: float = Field(default=200, ge=0.001, le=1e7)
    #: The fleet that is planned. The one that is measured counts if it is larger.
    fleet_mw: float = Field(default=0, ge=0, le=1e7)
    #: What has been sold of it, which no other service may then be offered.
    sold_kw: float = Field(default=0, ge=0, le=1e8)
    relay_delay_s: float = Field(default=0.1, ge=0, le=5)
    #: Plugs allow for relays that take up to this long. With 0 they run the paper's loop.
    slowest_relay_s: float = Field(default=0.3, ge=0, le=0.5)
    #: Homes average the dual variable through their collector during an event.
    share_dual: bool = False

    @property
    def depth_hz(self) -> float:
        return self.dead_band_hz or (0.2 if self.nominal_hz == 50 else 0.1)

    @property
    def gain_limit(self) -> float:
        """Where s(k) = s(k-1) - L s(k-1-d) stops settling: Theorem 3's bound of 2, with a delay."""
        return 2 * math.sin(math.pi / (4 * self.relay_delay_s / STEP_S + 2))

    def loop_gain(self, ready_kw: float) -> float:
        if self.mode == "threshold":
            return 0.0
        return self.gain * max(ready_kw / 1000, self.fleet_mw) / self.base_mw

    def gentler_gain(self, ready_kw: float) -> float | None:
        """None while its own is stable."""
        share = self.loop_gain(ready_kw) / self.gain_limit
        return None if share < 1 else self.gain * GOOD_SHARE_OF_LIMIT / share

    def check_stable(self, ready_kw: float) -> None:
        loop_gain = self.loop_gain(ready_kw)
        if loop_gain >= self.gain_limit:
            raise InputError(
                f"a gain of {self.gain:g} is unstable for a fleet of "
                f"{loop_gain / self.gain * self.base_mw:g} MW on a {self.base_mw:g} MW grid: the "
                f"loop gain is {loop_gain:.3g}, and with relays that take {self.relay_delay_s:g} s "
                f"it must stay under {self.gain_limit:.3g}. Give a gain under "
                f"{self.gain * self.gain_limit / loop_gain:.3g}; "
                f"{GOOD_SHARE_OF_LIMIT} of that answers well."
            )

    def for_plugs(self, line: Sequence[int] = ()) -> FrequencySettings:
        """Raises InputError for a response that plugs cannot carry out."""
        recovered_hz = self.recovered_hz or self.depth_hz / 2
        if recovered_hz > self.depth_hz:
            raise InputError(
                f"recovered_hz ({recovered_hz:g}) lies deeper than the dead band "
                f"({self.depth_hz:g}). Give a smaller depth."
            )
        settings = FrequencySettings(
            nominal_hz=self.nominal_hz,
            dead_band_mhz=round(self.depth_hz * 1000),
            recovered_mhz=round(recovered_hz * 1000),
            hold_s=self.hold_s,
            settle_s=self.settle_s,
            spread_s=self.spread_s,
        )
        if self.mode == "threshold":
            return settings
        sampled = grid.sample(self.model, STEP_S)
        coefficients = grid.estimator_coefficients(sampled)
        counts_per_pu = sampled.fall_pu * self.nominal_hz * 1000 * 2**FRACTION_BITS
        step_per_gain = FULL / counts_per_pu * 2**COEFFICIENT_BITS
        if not 16 <= self.gain * step_per_gain <= 0xFFFF:
            raise InputError(
                f"a gain of {self.gain:g} is out of the plug's range for this grid model. Give one "
                f"from {16 / step_per_gain:.3g} to {0xFFFF / step_per_gain:.3g}."
            )
        step = round(self.gain * step_per_gain)
        optimal = {"step": step, "coefficients": coefficients, "line": tuple(line)}
        optimal |= {"share_dual": self.share_dual, "relay_ds": round(self.slowest_relay_s / STEP_S)}
        return settings.model_copy(update=optimal)


def chosen_response(choices: Mapping[str, Any]) -> Response:
    """Choices that are not None stand over those of the `preset` among them."""
    given = {name: value for name, value in choices.items() if value is not None}
    name = given.pop("preset", None)
    if name is not None and (not isinstance(name, str) or name not in PRESETS):
        raise InputError(f"there is no such preset. Give one of {', '.join(PRESETS)}.")
    return check_settings({**(PRESETS[name] if name else {}), **given}, Response)


def line_up(ready_w: Sequence[float]) -> tuple[int, ...]:
    """The edges of each priority band in the line. A band's length is its share of the power, so
    the fleet's response is linear in the dual variable whatever priorities households chose."""
    total_w = sum(ready_w)
    if len(ready_w) != BANDS or total_w <= 0:
        return ()
    return tuple(round(LINE * before_w / total_w) for before_w in accumulate(ready_w, initial=0))
