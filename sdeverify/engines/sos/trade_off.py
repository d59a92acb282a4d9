"""The paper's chart: the finite part and the tail against the split time."""

import math
from dataclasses import dataclass
from functools import partial

from sdeverify.core.model.problem import Problem
from sdeverify.core.proof.sos.draws import check_draws
from sdeverify.engines.interface import BUDGETS
from sdeverify.engines.sos import upper
from sdeverify.engines.sos.jobs import DEAD_ENDS, Budget, run_alone
from sdeverify.engines.sos.plan import prepare
from sdeverify.engines.sos.programs.synthesis import solver_named
from sdeverify.engines.sos.reduction import find_tail, head_ansatz, time_for
from sdeverify.engines.sos.refiner import Refiner
from sdeverify.numeric.samples import short

_CHART_POINTS = 8
_LEAST_BUDGET = 6.0  # its dozen programs are small, but more than a quick search allows


@dataclass(frozen=True)
class TradeOff:
    """The paper's chart against T. All figures are checked exactly.

    `static` uses the same template and degree as the finite part.
    """

    split_times: tuple[float, ...]
    finite: tuple[float, ...]
    tail: tuple[float, ...]
    total: tuple[float, ...]
    static: float | None


def trade_off(problem: Problem) -> TradeOff | None:
    """None if no tail certificate is found within the effort. Points that do not fit it are left out."""
    solver, budget = (
        solver_named(problem.settings.solver),
        Budget(max(BUDGETS[problem.settings.effort], _LEAST_BUDGET)),
    )
    if problem.uniform_start or problem.has_goal:
        return None
    try:
        check_draws(problem.system)
        prepared = prepare(problem, solver, budget.seconds)
        setup, budget.seconds = prepared.setups[-1], budget.seconds - prepared.work
        tail, _ = run_alone(find_tail(setup, thorough=False), solver, budget)
    except DEAD_ENDS:
        return None
    if tail is None:
        return None
    template = tail.barrier.template
    ansatz = upper.first_ansatz(setup, template, upper.first_grids(setup, None)[0])
    static = run_alone(
        Refiner(setup, partial(upper.check, setup, None)).attempt(ansatz), solver, budget
    ).score
    last = time_for(tail, math.exp(min(max(static, -200.0), 0.0)) / 100)

    refiner, results = Refiner(setup, partial(upper.check, setup, tail.barrier)), []
    for k in range(1, _CHART_POINTS + 1):
        head = head_ansatz(setup, tail, template, short(last * k / _CHART_POINTS, 6))
        checked = run_alone(refiner.attempt(head), solver, budget).outcome.checked
        if checked and checked.upper and checked.upper.result:
            results.append(checked.upper.result)
    return (
        TradeOff(
            tuple(result.split_time or 0.0 for result in results),
            tuple(result.finite_bound or 0.0 for result in results),
            tuple(result.tail.bound if result.tail else 0.0 for result in results),
            tuple(result.upper_bound for result in results),
            math.exp(static) if static < 0 else None,
        )
        if results
        else None
    )
