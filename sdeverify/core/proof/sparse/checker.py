"""The bound that a barrier exp(p) with a leak proves (docs/internals/method-sparse.md).

The certificate claims no levels. Each is worked out here from a proved bound on a polynomial, so poor
squares give a poor bound and never a wrong one.
"""

from collections.abc import Iterator, Sequence
from itertools import chain, pairwise

from flint import arb, fmpq

from sdeverify.core.model.polynomial import Poly, Rational, variables_of
from sdeverify.core.model.problem import Problem
from sdeverify.core.proof.errors import require
from sdeverify.core.proof.shared import arithmetic
from sdeverify.core.proof.shared.balls import above
from sdeverify.core.proof.shared.question import Question
from sdeverify.core.proof.sparse.certificate import Ellipsoid, Slab, UpperProof
from sdeverify.core.proof.sparse.chart import Chart
from sdeverify.core.proof.sparse.conditions import Level, comparisons, slope_weights, upper_question
from sdeverify.core.proof.sparse.places import Place, least

Leaks = list[tuple[Rational, Rational]]  # weight * exp(level) for each control


def check_upper(problem: Problem, proof: UpperProof) -> Rational:
    """Returning proves that the failure probability is at most the result."""
    question, horizon = upper_question(problem), problem.horizon
    total = arb(0)
    for slabs, is_guard in ((proof.barrier, False), (proof.guard, True)):
        require(horizon is not None and slabs[-1].end >= horizon, "the certificate ends before the horizon")
        start, success, leaks = levels_of(question, proof.ellipsoid, slabs, is_guard)
        # exp(p) at the start, plus all that leaks in, over its least value at a success.
        for weight, level in [(fmpq(1), start), *chain(*leaks)] if success is not None else ():
            total += weight * arb(level - success).exp()
    if not 0 < (bound := above(total) if total < 1 else fmpq(1)) < 1:
        return bound
    # A claim with few digits still holds if another version of Arb rounds the sum differently.
    unit = fmpq(1, 2 ** (int(bound.q).bit_length() - int(bound.p).bit_length() + 28))
    return (bound / unit).ceil() * unit


def levels_of(
    question: Question, ellipsoid: Ellipsoid, slabs: Sequence[Slab], is_guard: bool
) -> tuple[Rational, Rational | None, list[Leaks]]:
    """The most of p at the start, its least at a success if there can be one, and each slab's leaks."""
    require(all(a.controls[-1] == b.controls[0] for a, b in pairwise(slabs)), "p jumps between two slabs")
    levels: dict[Level, list[Rational]] = {"start": [], "success": []}
    leaks: list[Leaks] = []
    for slab, (begin, end) in zip(slabs, pairwise([fmpq(0), *(slab.end for slab in slabs)]), strict=True):
        chart = _chart(question, ellipsoid, slab, (begin, end))
        for comparison in comparisons(chart, is_guard, begin == 0, len(slab.controls)):
            side = comparison.side
            levels[comparison.level] += [
                side * _least(slab, k, side * slab.controls[k], comparison.place) for k in comparison.controls
            ]
        weight = slab.leak_rate * (end - begin) / len(slab.controls)
        leaks.append([(weight, level) for level in _leak_levels(slab, chart, end - begin)])
    require(levels["start"], "no path starts")
    return max(levels["start"]), min(levels["success"], default=None), leaks


def _leak_levels(slab: Slab, chart: Chart, duration: Rational) -> Iterator[Rational]:
    """For each control, l such that A exp(p) / exp(p) <= rate (1 + l - p), which is at most rate exp(l - p).

    The noise's part is convex in p, so between the controls it lies below their chords.
    """
    system, constant = chart.system, chart.system.ring.constant
    running = chart.places("running", chart.question.running)
    require(running, "the ellipsoid misses the running set")
    for index, p in enumerate(slab.controls):
        growth = arithmetic.generator(system, p) + arithmetic.covariation(system, p, p) / 2
        for k, weight in slope_weights(index, len(slab.controls), duration).items():
            growth += arithmetic.times(slab.controls[k], constant(weight))
        slack = -growth - arithmetic.times(p, constant(slab.leak_rate))
        yield -min(_least(slab, index, slack, place) for place in running) / slab.leak_rate - 1


def _chart(question: Question, ellipsoid: Ellipsoid, slab: Slab, times: tuple[Rational, Rational]) -> Chart:
    system = question.system
    require(times[0] < times[1], "the slabs do not follow each other")
    require(slab.leak_rate > 0, "a leak rate is not positive")
    require(len(slab.approximations) == len(system.terms), "each term needs one approximation")
    require(all(p.context() == system.ring for p in slab.controls), "p has the wrong number of variables")
    is_confined = all(axis < ellipsoid.confined for axis in variables_of(slab.controls))
    require(is_confined, "p depends on a variable that the ellipsoid does not confine")
    return Chart(question, ellipsoid, times, lambda index, *_: slab.approximations[index])


def _least(slab: Slab, control: int, poly: Poly, place: Place) -> Rational:
    return least(poly, place, slab.squares.get(f"{place.name}, control {control}", ()))
