"""Plans one route, and then as many more at other times as the budget pays for."""

import logging
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from sdeverify.core.judge import Proved
from sdeverify.core.proof.errors import Rejected
from sdeverify.core.proof.steering.certificate import MAX_ROUTES
from sdeverify.core.proof.steering.reference import Reference
from sdeverify.engines.interface import LOWER, Context, Finding, Step, Steps
from sdeverify.engines.steering.dynamics import Cloud
from sdeverify.engines.steering.outlook import Outlook, best_outlook
from sdeverify.engines.steering.proposal import proved
from sdeverify.engines.steering.routes import Plan, planned, slabs_until, unsteered
from sdeverify.numeric.evaluation import Floats

SHARE = 0.1  # of the budget; the upper bound needs the rest
_LEAST_SECONDS = 0.6
_MOST_SLABS = 500
_MOST_GAINS = 600_000  # numbers, so that a certificate stays small
_NEARLY = 0.3  # in the logarithm of a chance: an earlier time within this is better, since it costs less
_FAR_OFF = 3.0  # the same, past which a piece is not worth a route
_PER_SLAB = 1e-3  # the same, by which a shorter route is preferred
_LEAST_GAIN = 0.015  # of a route, for the next to be tried
_USUAL_ROUNDS = 8
_CHECK_ROUNDS = 4  # what checking a route costs, in rounds of planning it

_log = logging.getLogger("sdeverify")


def all_steps(context: Context) -> Steps:
    planner = _Planner(context)
    finding = yield Step("steering, a first route", 0.0, partial(planner.run, planner.begin))
    if finding.reason or not planner.plans:
        return
    hoped = planner.total * planner.most_routes()
    if hoped > max(context.bounds[0], context.threshold or 0):
        yield Step("steering, more routes", 0.0, partial(planner.run, planner.finish), may_overdraw=True)


@dataclass(eq=False)
class _Front:
    """Routes to one piece, each a `gap` on from the last. The gap is negative towards earlier times."""

    piece: int
    last: Plan
    gap: float


class _Planner:
    def __init__(self, context: Context) -> None:
        self.problem, self.reference = context.problem, Reference(context.problem)
        self.budget, self.spent = max(SHARE * context.seconds_left, _LEAST_SECONDS), 0.0
        size = self.problem.system.dimension + 2
        self.per_slab = 6e-5 + 1.5e-7 * size**2 + 3e-9 * size**3  # of one round, fitted to runs
        self.per_route = 0.004 * size + 0.03 * len(self.reference.state_terms)  # of its check
        self.plans: list[tuple[int, Plan]] = []
        self.outlook: Outlook

    @property
    def total(self) -> float:
        return float(sum(np.exp(self._worth(piece, plan)) for piece, plan in self.plans))

    def most_routes(self) -> int:
        slabs = len(self.plans[0][1].gains)
        seconds = (_USUAL_ROUNDS / 2 + _CHECK_ROUNDS) * slabs * self.per_slab + self.per_route
        return int(np.clip((self.budget - self.spent) / seconds + 1, 1, MAX_ROUTES))

    def run(self, work: Callable[[], Proved | None]) -> Finding:
        before = self.spent
        with np.errstate(all="ignore"):
            try:
                return Finding(lower=work(), method=LOWER, spent=self.spent - before)
            except (Rejected, ArithmeticError, np.linalg.LinAlgError) as failure:
                return Finding(reason=str(failure), method=LOWER, spent=self.spent - before)

    def begin(self) -> None:
        """A route to each piece that is near, at the first time when it is about as near as it gets."""
        most_slabs = int(min(self.budget / self.per_slab / (_USUAL_ROUNDS + _CHECK_ROUNDS + 4), _MOST_SLABS))
        outlook, tried = best_outlook(self.problem, self.reference, max(most_slabs, 30))
        self.outlook, self.step = outlook, float(outlook.times[1])
        self.spent += 2 * tried * len(outlook.times) * self.per_slab
        for piece, costs in sorted(outlook.costs.items(), key=lambda item: item[1].min()):
            if costs.min() > outlook.cost + _FAR_OFF or (self.plans and self.spent > self.budget / 2):
                break
            index = int((costs <= costs.min() + _NEARLY * min(costs.min(), 1)).argmax())
            times = slabs_until(float(outlook.times[index]), self.step)
            if plan := self._planned(piece, times, unsteered(outlook.dynamics, outlook.start, times)):
                self.plans.append((piece, self._retimed(piece, plan)))

    def _retimed(self, piece: int, plan: Plan) -> Plan:
        """The outlook misses what a drift that is far from linear costs, and the ways that it opens."""
        first = plan
        for factor in (1.6, 0.7):
            while self.spent < self.budget / 3:
                end = min(factor * plan.times[-1], self.outlook.times[-1])
                if end < self.step or end == plan.times[-1]:
                    break
                times = slabs_until(end, self.step)
                other = self._planned(piece, times, _moved(plan, times))
                if not other or other.worth() < plan.worth() + _NEARLY / 2 * np.minimum(-plan.worth(), 1):
                    break
                plan = other
            if plan is not first:
                break
        return plan

    def finish(self) -> Proved:
        fronts = [
            _Front(piece, plan, way * self._gap(piece, plan)) for piece, plan in self.plans for way in (-1, 1)
        ]
        while fronts and self._has_room():
            front = max(fronts, key=lambda each: float(each.last.worth()) - _PER_SLAB * len(each.last.gains))
            if not self._advance(front):
                fronts.remove(front)
        while len(self.plans) > 1 and self._drop_one():
            pass
        _log.debug("%d routes, which should prove %.3g", len(self.plans), self.total)
        return proved(self.problem, self.reference, self.outlook, self.plans)

    def _advance(self, front: _Front) -> bool:
        """Plan the front's next route, from its last one. False once that has stopped paying."""
        last, latest = front.last, float(self.outlook.times[-1])
        end = min(last.times[-1] + front.gap, latest)
        if end < self.step / 2 or abs(end - last.times[-1]) < 0.7 * abs(front.gap):
            return False
        times = slabs_until(end, self.step)
        if not (plan := self._planned(front.piece, times, _moved(last, times))):
            return False
        before = self.total
        self.plans.append((front.piece, plan))
        front.last = plan
        return self.total > (1 + _LEAST_GAIN) * before

    def _planned(self, piece: int, times: Floats, guess: Cloud) -> Plan | None:
        outlook = self.outlook
        plan, rounds = planned(outlook.dynamics, outlook.start, times, outlook.targets[piece], guess)
        self.spent += (rounds + _CHECK_ROUNDS) * len(times) * self.per_slab + self.per_route
        _log.debug(
            "a route until %.3g in %d rounds: %.3g", times[-1], rounds, np.exp(plan.worth()) if plan else 0
        )
        return plan

    def _gap(self, piece: int, plan: Plan) -> float:
        """Between routes. Short gaps make room for more, but steer many paths that are already counted."""
        end, span = plan.times[-1], self.outlook.times[-1] - plan.times[-1] / 2
        gaps, form = np.geomspace(self.step / 4, end, 40), self.outlook.targets[piece][0]
        counted = np.array([plan.chances(form, np.arange(end - gap, 0, -gap)).sum() for gap in gaps])
        counts = np.minimum(span / gaps + 1, max(self.most_routes() / len(self.plans), 1))
        return float(gaps[(plan.worth(counted) + np.log(counts) - 0.02 * np.log(end / gaps)).argmax()])

    def _has_room(self) -> bool:
        gains = sum(plan.gains.size for _, plan in self.plans) + self.plans[-1][1].gains.size
        return self.spent < self.budget and len(self.plans) < MAX_ROUTES and gains < _MOST_GAINS

    def _worth(self, piece: int, plan: Plan) -> float:
        earlier = [(k, each.times[-1]) for k, each in self.plans if each.times[-1] < plan.times[-1]]
        counted = (
            plan.chances(forms[0], np.array([end for k, end in earlier if k == other])).sum()
            for other, forms in self.outlook.targets.items()
        )
        return float(plan.worth(sum(counted)))

    def _drop_one(self) -> bool:
        """The weakest route, if it adds next to nothing or takes more from later ones."""
        plans, total = self.plans, self.total
        weakest = min(plans, key=lambda pair: self._worth(*pair))
        self.plans = [pair for pair in plans if pair is not weakest]
        if is_kept := self.total < 0.995 * total:
            self.plans = plans
        return not is_kept


def _moved(plan: Plan, times: Floats) -> Cloud:
    """A plan's law on other slabs: as it is at first, and moved with the end towards the last."""
    old, new = (np.interp(np.arange(2 * len(t) - 1) / 2, np.arange(len(t)), t) for t in (plan.times, times))
    shift = (old[-1] - new[-1]) * np.minimum(3 * new / new[-1], 1)
    cloud = plan.cloud[np.searchsorted(old, new + shift).clip(max=len(old) - 1)]
    cloud.means[:, -2] = new
    return cloud
