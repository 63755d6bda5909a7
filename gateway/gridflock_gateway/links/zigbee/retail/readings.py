"""Makes sense of what a retail meter says. Pure."""

import math

MAINS_V = (80, 300)
MOST_A = 40
MOST_W = 10_000
#: Above this current no household load has a power factor under the least.
TELLING_A = 0.5
LEAST_POWER_FACTOR, MOST_POWER_FACTOR = 0.2, 1.5
WITNESSES = 3
#: Power that is older than this says nothing about the energy used.
LONGEST_GAP_S = 300
COUNTER_STEP_WH = 10


def scale(multiplier: int | None, divisor: int | None) -> float:
    """A factor that is zero or missing means 1."""
    return (multiplier or 1) / (divisor or 1)


def mains_voltage(volts: float | None) -> float | None:
    """The mains is known to within a factor of ten, so any wrong multiplier shows."""
    if not volts or volts < 0:
        return None
    volts /= 10 ** math.floor(math.log10(volts / MAINS_V[0]))
    return volts if volts <= MAINS_V[1] else None


class PowerCheck:
    """Finds a power multiplier that is out by tens, from the plug's own volts times amperes."""

    def __init__(self, correction: float | None = None) -> None:
        #: None until readings under load have agreed on one.
        self.correction = correction
        self._votes: list[float] = []

    def watts(self, claimed_w: float) -> float | None:
        power_w = abs(claimed_w) * (self.correction or 1)
        return power_w if power_w <= MOST_W else None

    def compare(self, claimed_w: float, volts: float | None, amperes: float | None) -> None:
        """The three must come from one answer."""
        claimed_w = abs(claimed_w)
        if amperes and amperes > MOST_A:
            amperes /= 1000
        if volts and amperes and claimed_w and TELLING_A <= amperes <= MOST_A:
            power_factor = claimed_w / (volts * amperes)
            vote = 10.0 ** math.floor(math.log10(MOST_POWER_FACTOR / power_factor))
            if power_factor * vote < LEAST_POWER_FACTOR or not 0.01 <= vote <= 100:
                return
        elif claimed_w > MOST_W and not amperes:
            vote = 10.0 ** math.floor(math.log10(MOST_W / claimed_w))
        else:
            return
        self._votes = [*self._votes[1 - WITNESSES :], vote]
        if self._votes == [vote] * WITNESSES:
            self.correction = vote


class EnergyTotal:
    """A total that never falls or leaps. The plug's counter counts while the power bears it out."""

    def __init__(self, total_wh: float = 0) -> None:
        self._settled_wh = total_wh
        self._shown_wh = total_wh
        self._counter: tuple[float, float] | None = None
        self._integrated_wh = 0.0
        self._unseen_s = 0.0
        self._power: tuple[float, float | None] | None = None

    @property
    def total_wh(self) -> float:
        pending_wh = 0 if self._counter else self._integrated_wh
        self._shown_wh = max(self._shown_wh, self._settled_wh + pending_wh)
        return self._shown_wh

    def add_power(self, now: float, power_w: float | None) -> None:
        if self._power:
            since, last_w = self._power
            if last_w is None or now - since > LONGEST_GAP_S:
                self._unseen_s += now - since
            else:
                self._integrated_wh += last_w * (now - since) / 3600
        self._power = now, power_w

    def add_counter(self, now: float, counter_wh: float) -> None:
        self.add_power(now, self._power[1] if self._power else None)
        step_wh = counter_wh - self._counter[1] if self._counter else -1
        most_wh = 2 * self._integrated_wh + COUNTER_STEP_WH + MOST_W * self._unseen_s / 3600
        least_wh = self._integrated_wh / 2 - COUNTER_STEP_WH
        if step_wh == 0 and least_wh <= 0:
            return
        believable = max(0, least_wh) <= step_wh <= most_wh
        self._settled_wh += step_wh if believable else self._integrated_wh
        self._counter = now, counter_wh
        self._integrated_wh = self._unseen_s = 0
