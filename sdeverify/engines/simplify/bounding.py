"""Carries out plans: searches their leaves, maps a witness back, and has the whole proofs checked."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from flint import fmpq

from sdeverify.core.judge import accept_lower, accept_upper
from sdeverify.core.model.polynomial import Rational
from sdeverify.core.model.problem import Problem
from sdeverify.core.proof.errors import Rejected
from sdeverify.core.proof.evidence import Proof
from sdeverify.core.proof.simplified.certificate import Cases, Unconfined
from sdeverify.core.proof.simplified.starts import only_start
from sdeverify.engines.interface import LOWER, Answer, Context, Finding, Step, Steps
from sdeverify.engines.simplify.choices import Choice, sides_left_at_once
from sdeverify.engines.simplify.closure import FEW
from sdeverify.engines.simplify.facts import sharpened
from sdeverify.engines.simplify.parts import Chart
from sdeverify.engines.simplify.plans import Leaf, Plan, Planner, needs_no_witness
from sdeverify.engines.simplify.starts import Point, start_near
from sdeverify.engines.simplify.witnesses import ranged_constants, witnesses

_ROUGH = fmpq(1, 2)  # a width that ranks starts, and decides most thresholds
_FAIR = fmpq(1, 10)  # a width that is not worth a search of several cases
_SECONDS_PER_BYTE = 5e-7  # of checking a proof again
_LEFT_AT_ONCE = (
    "Paths start on a side of the domain with noise across it, so as written they leave at once and the risk "
    "is 0. The upper bound holds without that side too; remove it to get a lower bound."
)


def bounding_steps(context: Context) -> Steps:
    """First the smallest plan, which may lose something, and then one that loses nothing."""
    problem = context.problem
    bold, exact = Planner(True, sharpened), Planner(False, sharpened)
    if sides := sides_left_at_once(problem):
        # The true risk is 0, which is hardly what the author means to ask, so bound both readings.
        plan = bold.following("upper", problem, Choice((Unconfined(sides),)))
        yield from Attempt(context, bold, plan, 1.0, _FAIR).upper_steps(problem.threshold)
        yield Finding(notes=(_LEFT_AT_ONCE,))
        yield from _finish(context)
        return
    first = bold.plan("upper", problem)
    plans = [(bold, first), (exact, exact.plan("upper", problem))] if first.is_lossy else [(exact, first)]
    for planner, plan in plans:
        if plan.step is None:
            continue
        is_split = len(plan.leaves()) > 1 and problem.threshold is not None
        for width in (_ROUGH, problem.settings.width) if is_split else (problem.settings.width,):
            share = _share(problem, plan) * (1.0 if width == problem.settings.width else 0.3)
            attempt = Attempt(context, planner, plan, share, width)
            yield from attempt.upper_steps()
            yield from attempt.lower_steps()
        if attempt.is_final:
            yield from _finish(context)
        elif planner is bold and (cut := _in_cases(context, bold, plan)):
            # Cases that are not the worst need only fall below the bound that is aimed at.
            aim = problem.threshold or fmpq(*context.bounds[0].as_integer_ratio()) * (1 + _FAIR)
            yield from Attempt(context, bold, cut, 0.8, _FAIR / 2).upper_steps(aim)


def _in_cases(context: Context, planner: Planner, plan: Plan) -> Plan | None:
    """The plan again, with the range of a constant cut finely near its worst value.

    A constant that may vary like a disturbance can pump a system up, the less so the shorter its range.
    """
    problem, (low, high) = context.problem, context.bounds
    ranged = ranged_constants(problem, [leaf.problem for leaf in plan.leaves()])
    witness = context.lower.witness if context.lower else None
    if not ranged or witness is None or problem.system.dimension < FEW:
        return None
    if problem.threshold is None and fmpq(*(high / low).as_integer_ratio()) < 1 + _FAIR:
        return None
    steps = []
    for axis, least, most in ranged[:2]:
        worst = least + (most - least) * fmpq(
            round(16 * (witness[axis] - float(least)) / float(most - least)), 16
        )
        shares = (fmpq(1, 16), fmpq(1, 4), fmpq(9, 16)) if len(ranged) == 1 else (fmpq(1, 4),)
        cuts = sorted(worst + sign * share * (most - least) for share in shares for sign in (-1, 1))
        steps.append(Cases(tuple(cut for cut in cuts if least < cut < most), axis))
    try:
        return planner.following("upper", problem, Choice(tuple(steps), is_lossy=True))
    except Rejected:
        return None


def _share(problem: Problem, plan: Plan) -> float:
    """Of the time left. A lossy plan leaves some, and most of it if a grid can take the problem whole."""
    return 1.0 if not plan.is_lossy else 0.25 if problem.system.dimension < FEW else 0.6


def _finish(context: Context) -> Steps:
    """The other engines have had their turn on an equivalent problem, so they need none on this one."""
    yield Step("nothing simpler is left", 0.0, lambda: Finding(spent=max(context.seconds_left, 0.0)))


class Attempt:
    """One plan for the upper bound, the matching one for the lower bound, and what their leaves gave."""

    def __init__(self, context: Context, planner: Planner, plan: Plan, share: float, width: Rational) -> None:
        self.context, self.problem, self.planner, self.plan = context, context.problem, planner, plan
        self.width, self.reserve = width, context.seconds_left * (1 - share)
        self.answers: dict[str, Answer] = {}  # by the leaf's problem
        self.lower_proofs: dict[str, list[Answer]] = {}  # by the same, less its initial set
        self.is_final = False

    def upper_steps(self, aim: Rational | None = None) -> Steps:
        share = 1.0 if aim or self._serves_both_sides() else 0.55
        yield from self._searches(self.plan.leaves(), share, aim or self._threshold())
        answers = [self._answer(leaf) for leaf in self.plan.leaves()]
        for answer in answers:
            yield from (Finding(obstacle=each, is_stuck=answer.is_stuck) for each in answer.obstacles)
        if proof := self.plan.proof(self._proof):
            size = sum(len(answer.upper.text) for answer in answers if answer.upper)
            yield _check("upper", size, lambda: Finding(upper=accept_upper(self.problem, proof)))
        else:
            yield Finding(reason=answers[0].reason)

    def lower_steps(self) -> Steps:
        plans = self._lower_plans()
        if len(plans) > 1:
            width, self.width = self.width, max(self.width, _ROUGH)
            for index, plan in enumerate(plans):
                yield from self._searches(plan.leaves(), 0.5 / (len(plans) - index), None)
            plans.sort(key=lambda plan: -sum(self._lower_bound(leaf) for leaf in plan.leaves()))
            if width < self.width:
                for leaf in plans[0].leaves():
                    self.answers.pop(_key(leaf.problem), None)
                    self.lower_proofs.pop(_key(leaf.problem, with_start=False), None)
            self.width = width
        if not plans:
            return
        plan = plans[0]
        leaves, exits = plan.leaves(), plan.exit_leaves()
        yield from self._searches(leaves, 0.7 if exits else 1.0, None if exits else self._threshold())
        if not (risk := sum(self._lower_bound(leaf) for leaf in leaves)):
            self.is_final = not self.plan.is_lossy and not plan.is_lossy
            return
        if exits:
            yield from self._searches(exits, 1.0, risk * self.width / (4 * len(exits)))
        proof = plan.proof(self._proof)
        if proof is not None and proof.bound > 0:
            size = sum(len(lower.text) for leaf in leaves if (lower := self._answer(leaf).lower))
            finding = yield _check(
                "lower", size, lambda: Finding(lower=accept_lower(self.problem, proof), method=LOWER)
            )
            ideal = sum(self._lower_bound(leaf) for leaf in self.plan.leaves())
            self.is_final = bool(finding.lower) and not self.plan.is_lossy and risk >= ideal * fmpq(99, 100)

    def _serves_both_sides(self) -> bool:
        """Whether the lower bound is unlikely to need a search of its own."""
        problem, leaves = self.problem, self.plan.leaves()
        are_states = all(set(leaf.problem.variables) <= set(problem.variables) for leaf in leaves)
        if not (are_states or needs_no_witness(problem) or only_start(problem)):
            return False
        plan = self._lower_plan(None if needs_no_witness(problem) else start_near(problem))
        searched = {_key(leaf.problem, with_start=False) for leaf in leaves}
        needed = [*plan.leaves(), *plan.exit_leaves()] if plan else []
        return all(_key(leaf.problem, with_start=False) in searched for leaf in needed)

    def _threshold(self) -> Rational | None:
        return self.problem.threshold if len(self.plan.leaves()) == 1 else None

    def _searches(self, leaves: Sequence[Plan], share: float, threshold: Rational | None) -> Steps:
        """Search the leaves that have no answer yet, sharing out this much of the time that is left."""
        waiting = list({_key(leaf.problem): leaf for leaf in leaves if not self._is_answered(leaf)}.values())
        floor = self.context.seconds_left - share * (self.context.seconds_left - self.reserve)
        for index, leaf in enumerate(waiting):
            seconds = max(self.context.seconds_left - floor, 0.0) / (len(waiting) - index)
            label = f"the part in {', '.join(leaf.problem.variables)}"
            yield Step(label, 0.0, partial(self._search, leaf.problem, seconds, threshold or self._aim(leaf)))

    def _aim(self, leaf: Plan) -> Rational | None:
        """Next to a witness that has a lower bound, the search need only come close to that bound again."""
        start = np.array([*map(float, only_start(leaf.problem) or ())]) if leaf.side == "lower" else ()
        for answer in self.lower_proofs.get(_key(leaf.problem, with_start=False), ()) if len(start) else ():
            if answer.lower and answer.lower.witness and np.allclose(answer.lower.witness, start, 1e-5, 0):
                return fmpq(*answer.lower.bound.as_integer_ratio()) * (1 - self.width / 8)
        return None

    def _search(self, problem: Problem, seconds: float, threshold: Rational | None) -> Finding:
        settings = replace(self.problem.settings, width=self.width)
        leaf = Leaf(**vars(replace(problem, threshold=threshold, settings=settings)))
        answer = self.answers[_key(problem)] = self.context.solve(leaf, seconds)
        self.lower_proofs.setdefault(_key(problem, with_start=False), []).append(answer)
        return Finding()

    def _is_answered(self, leaf: Plan) -> bool:
        """A lower bound that was proved for a set of starts serves for its witness."""
        if leaf.side == "lower" and not leaf.problem.uniform_start and _key(leaf.problem) not in self.answers:
            start = tuple(map(float, only_start(leaf.problem) or ()))
            for answer in self.lower_proofs.get(_key(leaf.problem, with_start=False), ()):
                if answer.lower and answer.lower.witness == start:
                    self.answers[_key(leaf.problem)] = answer
        return _key(leaf.problem) in self.answers

    def _answer(self, leaf: Plan) -> Answer:
        return self.answers.get(_key(leaf.problem), Answer())

    def _proof(self, leaf: Plan) -> Proof | None:
        return self._answer(leaf).proof(leaf.side)

    def _lower_bound(self, leaf: Plan) -> Rational:
        lower = self._answer(leaf).lower
        return fmpq(*lower.bound.as_integer_ratio()) if lower else fmpq(0)

    def _lower_plans(self) -> list[Plan]:
        if not self.plan.is_lossy and not any(map(self._lower_bound, self.plan.leaves())):
            self.is_final = True
            return []
        leaves = [(leaf.problem, chart, self._answer(leaf)) for leaf, chart in _charts(self.plan, Chart())]
        starts = [None] if needs_no_witness(self.problem) else witnesses(self.problem, leaves)
        plans = filter(None, map(self._lower_plan, starts))
        return list({str([_key(leaf.problem) for leaf in plan.leaves()]): plan for plan in plans}.values())

    def _lower_plan(self, start: Point | None) -> Plan | None:
        try:
            return self.planner.from_witness(self.problem, start)
        except Rejected:
            return None


def _check(side: str, size: int, run: Callable[[], Finding]) -> Step:
    return Step(
        f"the {side} bound, in the spec's own states", size * _SECONDS_PER_BYTE, run, may_overdraw=True
    )


def _charts(plan: Plan, chart: Chart) -> Iterator[tuple[Plan, Chart]]:
    if plan.step is None:
        yield plan, chart
        return
    for index, part in enumerate(plan.parts):
        yield from _charts(part, chart.through(plan.problem, plan.step, index))


def _key(problem: Problem, with_start: bool = True) -> str:
    """Equal for problems that differ only in names, as those of identical subsystems do."""
    system, geometry = problem.system, problem.geometry
    sets = geometry.sets if with_start else replace(geometry.sets, initial=())
    listed = [(term.function, term.argument, term.exponent) for term in (*system.terms, *geometry.terms)]
    inputs = (
        [(each.low, each.high) for each in system.disturbances],
        [(d.law, d.parameters) for d in system.draws],
    )
    return str((system.drift, system.covariance, system.jumps, inputs, listed, sets, problem.horizon))
