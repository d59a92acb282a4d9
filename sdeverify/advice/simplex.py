"""Exact linear reasoning: the simplex method, in the form that keeps bounds on variables and on rows."""

from collections.abc import Mapping, Sequence

from flint import fmpq

from sdeverify.advice.allowance import Allowance
from sdeverify.advice.narrowing import nearest, size_in_steps
from sdeverify.core.model.intervals import Interval
from sdeverify.core.model.polynomial import Rational

Row = dict[int, Rational]


def feasible_values(
    bounds: Sequence[Interval], forms: Sequence[tuple[Mapping[int, Rational], Interval]], allowance: Allowance
) -> list[Rational] | None:
    """Values within `bounds` that put each linear form within its interval. None proves there are none."""
    limits = [*bounds, *(interval for _, interval in forms)]
    values = [nearest(fmpq(0), interval) for interval in bounds]
    rows = {len(bounds) + position: dict(form) for position, (form, _) in enumerate(forms)}
    values += [sum((value * values[j] for j, value in row.items()), fmpq(0)) for row in rows.values()]
    while True:
        # Always taking the lowest index is Bland's rule, which cannot cycle.
        broken = next((i for i in sorted(rows) if nearest(values[i], limits[i]) != values[i]), None)
        if broken is None:
            return values[: len(bounds)]
        change, row = nearest(values[broken], limits[broken]) - values[broken], rows[broken]
        free = [j for j, value in row.items() if values[j] != limits[j][int(value * change > 0)]]
        if not free:
            return None
        entering = min(free)
        step = change / row[entering]
        values[entering] += step
        for i, other in rows.items():
            values[i] += other.get(entering, 0) * step
        _pivot(rows, broken, entering, allowance)


def _pivot(rows: dict[int, Row], leaving: int, entering: int, allowance: Allowance) -> None:
    row = rows.pop(leaving)
    pivot = row.pop(entering)
    solved = {j: -value / pivot for j, value in row.items()} | {leaving: 1 / pivot}
    allowance.spend(len(rows) + len(solved))
    for other in rows.values():
        if (factor := other.pop(entering, None)) is not None:
            allowance.spend(len(solved) * size_in_steps(factor))
            for j, value in solved.items():
                other[j] = other.get(j, 0) + factor * value
                if other[j] == 0:
                    del other[j]
    rows[entering] = solved
