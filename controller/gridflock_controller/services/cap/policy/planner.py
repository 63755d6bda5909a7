"""Plans the expected starts: least waiting, the cap kept in its window, and no rebound after it."""

import math

import highspy
import numpy as np
from numpy.typing import NDArray

from gridflock_controller.services.cap.policy.outlook import Outlook, Plan
from gridflock_runtime.arrays import Floats

Indices = NDArray[np.intp]

_MAX_PASSES = 8
#: This much of a plan is made in detail. It is renewed before the rest is followed.
_DETAILED_MIN = 20
#: Costs of one kW over the cap and over the uncontrolled peak, against delaying every start of the
#: plan by a minute, in a zone with a peak of 1 kW. The cap comes first, the rebound second.
_OVER_CAP_COST = 1e5
_REBOUND_COST = 2e3


def plan_starts(outlook: Outlook, earlier: Plan | None = None) -> Plan:
    """The load's quantile and the starts that deadlines force are not linear in the starts.

    So each pass solves a linear programme around the last pass's answer. An `earlier` plan is
    nearly the answer already, and as a rule one pass is then enough.
    """
    free = outlook.wanted
    starts = free if earlier is None else earlier.continued(outlook.minute, outlook.arrivals)
    scores = outlook.scores(starts)
    if outlook.allows(free, outlook.left_to_chance * scores):
        return _plan(outlook, free, scores, 0.0, 0.0)

    programme = _Programme(outlook)
    forced = np.zeros_like(free)
    for passes in range(1, _MAX_PASSES + 1):
        starts, over_cap_kw, rebound_kw = programme.solve(starts, scores, forced)
        due = follow(outlook, starts)[1]
        unplanned = np.add.reduceat(due - starts, programme.edges[:-1], axis=1).clip(0).sum()
        forced = np.maximum(forced, due)
        if unplanned <= 2e-4 * programme.total and passes >= (1 if earlier else 3):
            break
        latest = outlook.scores(starts, over_cap_kw)
        scores = latest if passes < 3 else (scores + latest) / 2
    return _plan(outlook, starts, scores, over_cap_kw, rebound_kw)


def _backlog(outlook: Outlook, starts: Floats) -> Floats:
    """By class, as each minute ends."""
    at_first = outlook.waiting.sum(axis=1)[:, None]
    return np.asarray(at_first + (outlook.arrivals - starts).cumsum(axis=1))


def _holding(outlook: Outlook, starts: Floats) -> NDArray[np.bool_]:
    return _backlog(outlook, starts) > 1e-3 * float(outlook.arrivals.max()) + 1e-9


def _plan(
    outlook: Outlook, starts: Floats, scores: Floats, over_cap_kw: float, rebound_kw: float
) -> Plan:
    scale = outlook.power * outlook.surge.factor
    ceiling_kw = np.full(outlook.minutes, (outlook.ceiling_kw + rebound_kw) / scale)
    ceiling_kw[: max(outlook.first_capped, 0)] = np.inf
    backlog = np.append(outlook.waiting.sum(), _backlog(outlook, starts).sum(axis=0))
    holding, limit_kw = _holding(outlook, starts), outlook.limit_kw + over_cap_kw
    minute, mean_kw = outlook.minute, outlook.mean_kw(starts)
    return Plan(
        minute, outlook.surge, starts, holding, limit_kw, scores, ceiling_kw, backlog, mean_kw
    )


def follow(outlook: Outlook, starts: Floats) -> tuple[Floats, Floats]:
    """All starts, and those forced by a deadline, when p(t) follows the plan as well as it can.

    p(t) picks among the waiting at random and not by age, so a few wait for the whole limit.
    """
    made, forced = starts.copy(), np.zeros_like(starts)
    holding = _holding(outlook, starts)
    delay = outlook.max_delay_min
    for index, planned in enumerate(starts):
        held_until = int(np.flatnonzero(holding[index]).max(initial=-2)) + 2
        due_from = int(np.flatnonzero(outlook.waiting_in_order[index] > 1e-9).min(initial=delay))
        if held_until < due_from:
            continue
        cohorts = outlook.waiting_in_order[index].tolist() + outlook.arrivals[index].tolist()
        waiting, behind = sum(cohorts[:delay]), 0.0
        # The logarithm of the chance of having been passed over in every minute so far.
        passed = [0.0] * (delay + 1)
        own_made, own_forced = [], []
        for minute, wanted in enumerate(planned[:held_until].tolist()):
            due = cohorts[minute] * math.exp(passed[-1] - passed[minute])
            waiting = max(waiting + cohorts[minute + delay] - due, 0.0)
            chosen = min(max(wanted + behind - due, 0.0), waiting)
            passed.append(passed[-1] + math.log(1 - chosen / (waiting + 1e-300) + 1e-12))
            waiting -= chosen
            behind += wanted - due - chosen
            own_made.append(due + chosen)
            own_forced.append(due)
        made[index, :held_until], forced[index, :held_until] = own_made, own_forced
    return made, forced


def _block_edges(outlook: Outlook) -> Indices:
    """Blocks are short where the plan will soon be followed, and long after the last window."""
    capped = np.flatnonzero(np.isfinite(outlook.limit_kw))
    first, last = (int(capped[0]), int(capped[-1])) if len(capped) else (0, 0)
    usual = 5 * math.ceil((last - first + 1) / 300)
    edges = [0]
    while (edge := edges[-1]) < outlook.minutes:
        length = usual if first - 45 <= edge <= last + 30 or edge < 2 * _DETAILED_MIN else 15
        length -= (outlook.minute + edge) % length
        if edge < _DETAILED_MIN and first - 30 <= edge <= last:
            length = 3 if length == 3 else min(length, 2)
        edges.append(min(edge + -(-length // outlook.slot_min) * outlook.slot_min, outlook.minutes))
    return np.array(edges)


class _Programme:
    """Its unknowns are each class's starts in blocks of minutes, and two excesses in kW."""

    def __init__(self, outlook: Outlook) -> None:
        self.outlook, self.edges = outlook, _block_edges(outlook)
        self.total = float(outlook.arrivals.sum() + outlook.waiting.sum()) + 1e-9
        minutes = np.arange(outlook.minutes)
        capped = np.isfinite(outlook.limit_kw)
        closing = capped & (outlook.limit_kw != np.append(outlook.limit_kw[1:], np.inf))
        opening = capped & (outlook.limit_kw != np.append(np.inf, outlook.limit_kw[:-1]))
        step = 1 + int(capped.sum()) // 240
        ceiling = (outlook.limit_kw > outlook.ceiling_kw) & (minutes >= outlook.first_capped)
        sampled = (minutes % 5 == 0) | (minutes < 3 * _DETAILED_MIN)
        #: The minutes at which the cap is imposed, and those at which the ceiling is.
        self._capped = np.flatnonzero(capped & (minutes % step == 0) | opening | closing)
        self._ceiling = np.flatnonzero(ceiling & sampled)

    def _response(self, by_age: Floats, minutes: Indices) -> Floats:
        """What one start, spread over a block, adds in each minute; a column for each unknown."""
        summed = np.hstack([np.zeros((len(by_age), 1)), by_age.cumsum(axis=1)])
        since = np.clip(minutes[:, None] + 1 - self.edges, 0, by_age.shape[1])
        return np.hstack(list(-np.diff(summed[:, since]) / np.diff(self.edges)))

    def solve(self, around: Floats, scores: Floats, forced: Floats) -> tuple[Floats, float, float]:
        """Starts by class and minute, and their least excess in kW over the cap and the ceiling."""
        outlook, edges = self.outlook, self.edges
        capped, ceiling = self._capped, self._ceiling
        classes, lengths = len(outlook.zone.classes), np.diff(edges)

        come = outlook.waiting.sum(axis=1)[:, None] + outlook.arrivals.cumsum(axis=1)
        come = come[:, edges[1:] - 1]
        due = np.hstack([outlook.waiting_in_order, outlook.arrivals]).cumsum(axis=1)
        due = np.minimum(due[:, edges[1:] - 1], come)
        due[:, -1] = come[:, -1]
        least = np.add.reduceat(forced, edges[:-1], axis=1).cumsum(axis=1)
        least = np.diff(np.minimum(least, come), axis=1, prepend=0.0).clip(0).ravel()

        base_kw, per_kw, per_variance = outlook.tangent(around, outlook.left_to_chance * scores)
        cap_rows = per_kw[capped, None] * self._response(outlook.start_kw, capped)
        cap_rows += per_variance[capped, None] * self._response(outlook.start_kw2, capped)
        ceiling_rows = self._response(outlook.start_kw, ceiling)
        room_kw = np.append(
            (outlook.limit_kw - base_kw)[capped], outlook.ceiling_kw - outlook.carried_kw[ceiling]
        )
        excesses = np.zeros((len(room_kw), 2))
        excesses[: len(capped), 0] = excesses[len(capped) :, 1] = -1.0
        sums = np.kron(np.eye(classes), np.tri(len(lengths)))
        matrix = np.block(
            [[np.vstack([cap_rows, ceiling_rows]), excesses], [sums, np.zeros((len(sums), 2))]]
        )
        middles = np.tile(edges[:-1] + lengths / 2, classes)
        # Counting in units of the zone's size keeps the solver's tolerances meaningful.
        unit = max(outlook.ceiling_kw, 1e-3)
        solution = unit * _minimise(
            np.append(middles, np.array([_OVER_CAP_COST, _REBOUND_COST]) * self.total / unit),
            np.append(least, [0.0, 0.0]) / unit,
            matrix,
            np.append(np.full(len(room_kw), -np.inf), due.ravel() / unit - 1e-7),
            # What has started cannot be helped: where it fills the room, nothing more may start.
            np.append(np.maximum(room_kw, 0.0), come.ravel()) / unit + 1e-7,
        )
        per_minute = solution[:-2].reshape(classes, -1).clip(0) / lengths
        return np.repeat(per_minute, lengths, axis=1), float(solution[-2]), float(solution[-1])


def _minimise(cost: Floats, least: Floats, matrix: Floats, low: Floats, high: Floats) -> Floats:
    solver = highspy.Highs()  # type: ignore[no-untyped-call]
    for option, value in (("output_flag", False), ("presolve", "off")):
        solver.setOptionValue(option, value)
    rows, columns = np.nonzero(np.abs(matrix) > 1e-8)
    solver.addVars(len(cost), least, np.full(len(cost), np.inf))
    solver.changeColsCost(len(cost), np.arange(len(cost), dtype=np.int32), cost / cost[:-2].max())
    starts = np.searchsorted(rows, np.arange(len(matrix))).astype(np.int32)
    solver.addRows(
        len(matrix), low, high, len(rows), starts, columns.astype(np.int32), matrix[rows, columns]
    )
    solver.run()
    if solver.getModelStatus() != highspy.HighsModelStatus.kOptimal:
        raise ArithmeticError(f"no plan of starts was found: {solver.getModelStatus().name}")
    return np.array(solver.getSolution().col_value)
