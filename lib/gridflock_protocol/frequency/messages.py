"""Frequency response: a zone's settings go down; ready power and events come up as counts."""

from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, model_validator

from gridflock_plug.frequency.responder import FULL
from gridflock_plug.frequency.tuning import COEFFICIENTS, LINE, USUAL_RELAY_DS, Tuning
from gridflock_protocol.messages import Broadcast, Message, Tally

#: Priorities 0 to 100 are counted, and lined up, in this many bands.
BANDS = 10


#: Watts that would be shed now, by band; and how many plugs are ready, and how many are shed.
READY = Tally(
    "frequency_ready",
    period_s=60,
    key_pattern=r"w\d|ready|shed",
    max_per_home=50_000,
    level_lasts_s=900,
)
#: An event is known by its start, in steps of this from 1970.
EVENT_STEP_S = 10
#: Sums over the plugs that saw an event, under keys START.NAME. `depth` is the lowest point in
#: mHz under nominal, `t` the same at each time of the trace, and `n` how many plugs have that time.
EVENTS = Tally(
    "frequency_events",
    period_s=60,
    key_pattern=r"\d{1,10}\.(plugs|shed|w|delay_ds|depth|[tn]1?\d)",
    max_per_home=50_000,
    allows_negative=True,
)


def band_of(priority: int) -> int:
    return min(priority // 10, BANDS - 1)


class FrequencySettings(Message):
    nominal_hz: int
    dead_band_mhz: int
    recovered_mhz: int
    hold_s: int
    settle_s: int
    spread_s: int
    #: 0 is the plain threshold mode.
    step: int = 0
    coefficients: tuple[int, ...] = (0,) * COEFFICIENTS
    #: The edges of the priority bands. Until they are known, each band spans the whole line.
    line: tuple[Annotated[int, Field(ge=0, le=LINE)], ...] = ()
    #: Homes average the dual variable through their collector during an event.
    share_dual: bool = False
    #: The slowest relay that plugs allow for, in tenths of a second.
    relay_ds: int = USUAL_RELAY_DS

    @model_validator(mode="after")
    def _fits_a_plug(self) -> Self:
        if len(self.line) not in (0, BANDS + 1) or list(self.line) != sorted(self.line):
            raise ValueError("the line needs a rising edge for each band")
        self.tuning(0)
        return self

    def tuning(self, priority: int) -> Tuning:
        band = band_of(priority)
        line_from, line_to = self.line[band : band + 2] or (0, LINE if self.step else 0)
        return Tuning(
            self.nominal_hz,
            self.dead_band_mhz,
            self.recovered_mhz,
            self.hold_s,
            self.settle_s,
            self.spread_s,
            self.step,
            line_from,
            line_to,
            self.coefficients,
            self.share_dual,
            self.relay_ds,
        )


class FrequencySignal(Broadcast):
    """Plugs keep the settings until others come: by themselves they restrict nothing."""

    kind: ClassVar[str] = "frequency"

    #: None takes the zone out of the service.
    settings: FrequencySettings | None


class HomeDual(Message):
    """A home's dual variable during an event. It goes no further than the collector."""

    kind: Literal["dual"] = "dual"
    value: int = Field(ge=0, le=FULL)


MEAN_MARK = b"mean "


class MeanDual(Broadcast):
    """The collector's answer, which nobody signs: a plug bounds what it takes from it."""

    kind: ClassVar[str] = "mean"

    value: int = Field(ge=0, le=FULL)
