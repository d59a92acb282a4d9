"""Grids: the first one for a setup, and the ways to improve one."""

import math
from collections.abc import Iterable, Sequence
from itertools import pairwise

import numpy as np
from flint import fmpq

from sdeverify.core.model.boxes import WHOLE_LINE, Box, shrink
from sdeverify.core.model.polynomial import Rational
from sdeverify.core.model.sets import Piece, Region, closure
from sdeverify.core.model.system import System
from sdeverify.core.proof.shared.question import overlap
from sdeverify.core.proof.sos.certificate import Grid
from sdeverify.engines.sos.ansatz import Setup
from sdeverify.engines.sos.equilibria import Equilibrium, is_cut_off, lies_in
from sdeverify.engines.sos.losses import Loss
from sdeverify.engines.sos.programs.program import Floats
from sdeverify.numeric.samples import short

_SNAP = 0.25  # a wall this near the domain's side, in widths of the box, moves onto it
_GRADING = 4
_INSET = 0.15


def hull(system: System, region: Region) -> Box:
    """The smallest box around a region that interval reasoning finds."""
    boxes = [box for piece in region if (box := shrink((WHOLE_LINE,) * system.ring.nvars(), piece))]

    def outermost(axis: int, side: int) -> Rational | None:
        ends = [end for box in boxes if (end := box[axis][side]) is not None]
        return (max if side else min)(ends) if boxes and len(ends) == len(boxes) else None

    return tuple((outermost(axis, 0), outermost(axis, 1)) for axis in range(system.dimension))


def reach(setup: Setup) -> Box:
    """A box around the running pieces that are joined to the start, and not cut off by the unsafe set."""
    question, system = setup.question, setup.question.system

    def touch(a: Piece, b: Piece) -> bool:
        return bool(overlap(system, (a,), (closure(b),)) or overlap(system, (closure(a),), (b,)))

    joined = [
        piece for piece in question.running if system.jumps or overlap(system, (piece,), question.start)
    ]
    for piece in joined:
        joined += [other for other in question.running if other not in joined and touch(piece, other)]
    return hull(system, tuple(joined) or question.running)


def float_box(box: Box) -> Floats:
    """A row of low ends and a row of high ends."""
    ends = [
        [-math.inf if low is None else float(low), math.inf if high is None else float(high)]
        for low, high in box
    ]
    return np.array(ends).T


def first_grid(setup: Setup, end: Rational | None, unwalled: bool = False) -> Grid:
    """Walls around the usual range; or, if `unwalled`, no walls at all."""
    running, start = (
        reach(setup),
        hull(setup.question.system, setup.question.start),
    )
    axes = []
    for limits, starts, (low, high), (_, length) in zip(
        running, start, setup.usual, setup.scales, strict=True
    ):
        step = min(short(high - low, 1), 4 * short(float(length), 1)) / 256
        walls = [_rounded(low, step, up=False), _rounded(high, step, up=True)]
        for side, (limit, first) in enumerate(zip(limits, starts, strict=True)):
            sign = 1 if side else -1
            if first is not None and sign * (first - walls[side]) >= 0:
                walls[side] = _rounded(float(first), step, up=bool(side)) + sign * 16 * step
            room = math.inf if limit is None else sign * float(limit - walls[side]) / (high - low)
            if unwalled or first is None or room < (0 if setup.question.system.terms else _SNAP):
                walls[side] = limit if limit is None else _tidy(limit, step, up=bool(side))
        if walls[0] is not None and walls[0] == walls[1]:
            walls = [walls[0] - step, walls[1] + step]
        axes.append(tuple(walls))
    grid = Grid((*axes, (fmpq(0), end)))
    return grid if end is not None else _parting_equilibria(setup, grid)


def graded(setup: Setup, grid: Grid) -> Grid:
    """Where the grid is far longer than the scale of the start, knots at growing distances from it."""
    if setup.question.system.jumps or setup.problem.settings.degree or setup.question.system.dimension > 2:
        return grid
    axes = []
    for knots, (centre, length) in zip(grid.knots, setup.scales, strict=False):
        added = []
        for wall, sign in ((knots[0], -1), (knots[-1], 1)):
            room = 0 if wall is None else sign * (wall - centre)
            added += [
                centre + sign * length * _GRADING**k for k in range(8) if length * _GRADING**k * 3 < room
            ]
        axes.append(_with_knots(knots, added))
    return Grid((*axes, grid.knots[-1]))


def split(grid: Grid, losses: Iterable[Loss], growth: float, axes: Sequence[int]) -> Grid:
    """New knots where the most is lost, until the cells have grown by this factor."""
    knots = [list(axis) for axis in grid.knots]
    # A knot on an axis that has many already adds fewer cells.
    for loss in sorted(losses, key=lambda loss: -loss.amount * math.sqrt(len(grid.knots[loss.axis]) - 1)):
        low, high = grid.knots[loss.axis][loss.slab : loss.slab + 2]
        if low is not None and high is not None and loss.axis in axes:
            share = min(max((loss.place - float(low)) / float(high - low), _INSET), 1 - _INSET)
            knots[loss.axis].insert(knots[loss.axis].index(low) + 1, _between(low, high, share))
            if math.prod(len(axis) - 1 for axis in knots) >= growth * grid.cell_count:
                break
    return Grid(tuple(map(tuple, knots)))


def guessed_losses(setup: Setup, grid: Grid) -> list[Loss]:
    """With no solution to learn from, slabs are cut where paths spend their time."""
    guesses = []
    for axis, values in enumerate(setup.visited.T):
        lows, highs = float_box(tuple(pairwise(grid.knots[axis])))
        for slab, (low, high) in enumerate(zip(lows.tolist(), highs.tolist(), strict=True)):
            visits = values[(low <= values) & (values <= high)]
            if len(visits):
                is_low = np.median(visits) < (low + high) / 2
                guesses.append(
                    Loss(axis, slab, len(visits), float(np.quantile(visits, 0.8 if is_low else 0.2)))
                )
    return guesses


def halved(grid: Grid, slabs: Iterable[tuple[int, int]]) -> Grid:
    """A knot in the middle of each of these slabs, given by axis and index."""
    knots = list(grid.knots)
    for axis, slab in slabs:
        low, high = grid.knots[axis][slab : slab + 2]
        if low is not None and high is not None:
            knots[axis] = _with_knots(knots[axis], [_between(low, high, 0.5)])
    return Grid(tuple(knots))


def split_exact_cells(setup: Setup, grid: Grid) -> Grid:
    """Exact identities report no losses, so their cells are cut by rule: near equilibria, or far out."""
    axes = []
    for axis, (knots, (centre, length)) in enumerate(zip(grid.knots, setup.scales, strict=False)):
        finite = [knot for knot in knots if knot is not None]
        added = set()
        if knots[0] is None:
            added.add(
                min(centre, *finite[:1], centre) - max(length, centre - min(finite, default=centre)) * 2
            )
        if knots[-1] is None:
            added.add(
                max(centre, *finite[-1:], centre) + max(length, max(finite, default=centre) - centre) * 2
            )
        values = _equilibrium_values(setup, grid, axis)
        for value in values if grid.end_time is None else ():
            for low, high in pairwise(sorted({*finite, *added, value})):
                if value in (low, high):
                    added.add(_between(low, high, 0.3 if value == low else 0.7))
        axes.append(_with_knots(knots, added))
    return Grid((*axes, grid.knots[-1]))


def widened(setup: Setup, grid: Grid, sides: Iterable[tuple[int, int]]) -> Grid:
    """These walls moved out. Paths go far in unbounded time, so there a wall leaves a knot behind."""
    knots, running = [list(axis) for axis in grid.knots], reach(setup)
    for axis, side in sides:
        (low, high), limit, sign = grid.box[axis], running[axis][side], 1 if side else -1
        wall = high if side else low
        if wall is None or (limit is not None and sign * (limit - wall) <= 0):
            continue
        width = setup.scales[axis][1] * 2 if low is None or high is None else short(float(high - low), 4)
        keeps_knot = grid.end_time is None and not setup.question.system.jumps
        moved = wall + sign * (2 * width if keeps_knot else width / 4)
        if limit is not None and sign * (moved - limit) >= 0:
            # A term may be undefined on the domain's side.
            moved = (
                _between(min(wall, limit), max(wall, limit), 0.5) if setup.question.system.terms else limit
            )
        rest = (
            knots[axis] if keeps_knot and moved != limit else [knot for knot in knots[axis] if knot != wall]
        )
        knots[axis] = [*rest, moved] if side else [moved, *rest]
    return Grid(tuple(map(tuple, knots)))


def until(grid: Grid, end: Rational) -> Grid:
    """The grid with its time axis stretched to a new end."""
    times = [knot for knot in grid.knots[-1] if knot is not None]
    stretched = (_between(fmpq(0), end, float(knot / times[-1])) for knot in times[1:-1])
    return Grid((*grid.knots[:-1], _with_knots((fmpq(0), end), stretched)))


def _parting_equilibria(setup: Setup, grid: Grid) -> Grid:
    """A cell can have an exact identity around one equilibrium only."""
    axes = []
    for axis, knots in enumerate(grid.knots[:-1]):
        values = _equilibrium_values(setup, grid, axis)
        axes.append(_with_knots(knots, (_between(low, high, 0.5) for low, high in pairwise(values))))
    return grid if setup.question.system.jumps else Grid((*axes, grid.knots[-1]))


def _equilibrium_values(setup: Setup, grid: Grid, axis: int) -> list[Rational]:
    inside = (equilibrium for equilibrium in setup.equilibria if lies_in(equilibrium, grid.box))
    return sorted({value for equilibrium in inside if (value := equilibrium[axis]) is not None})


def _with_knots(
    knots: Sequence[Rational | None], added: Iterable[Rational | None]
) -> tuple[Rational | None, ...]:
    low, high = knots[0], knots[-1]
    fitting = {k for k in added if k is not None and (low is None or k > low) and (high is None or k < high)}
    return (low, *sorted(fitting | {knot for knot in knots[1:-1] if knot is not None}), high)


def _between(low: Rational, high: Rational, share: float) -> Rational:
    step = short(float(high - low), 1) / 128
    return _rounded(float(low) + share * float(high - low), step, up=share < 0.5)


def _rounded(value: float, step: Rational, up: bool) -> Rational:
    return (math.ceil if up else math.floor)(value / float(step)) * step


def _tidy(limit: Rational, step: Rational, up: bool) -> Rational:
    """A long number, as a square root leaves it, is rounded outwards."""
    if (limit / step).height_bits() <= 40:
        return limit
    return ((limit / step).ceil() if up else (limit / step).floor()) * step


def without_equilibria(setup: Setup, grid: Grid, equilibria: Iterable[Equilibrium]) -> Grid | None:
    """For a lower bound in unbounded time: walls that cut off each equilibrium, or None if that fails.

    Paths must be shown to end, and those that settle at an equilibrium do not.
    """
    start = hull(setup.question.system, setup.question.start)
    for equilibrium in equilibria:
        if not lies_in(equilibrium, grid.box) or is_cut_off(equilibrium, setup.question.running):
            continue
        for axis, (value, (first, last)) in enumerate(zip(equilibrium, start, strict=True)):
            low, high = grid.box[axis]
            on_side = value is not None and (value in (low, high) or len(equilibrium) == 1)
            if on_side and first is not None and last is not None and not first <= value <= last:
                ends = (
                    (_between(value, first, 0.1), high)
                    if value < first
                    else (low, _between(last, value, 0.9))
                )
                grid = Grid(
                    (*grid.knots[:axis], _with_knots(ends, grid.knots[axis]), *grid.knots[axis + 1 :])
                )
                break
        else:
            return None
    return grid


def relaxed_walls(setup: Setup, grid: Grid) -> Grid:
    """A lower bound's walls moved outwards, or nearer to the equilibrium that they keep out."""
    sides = [(axis, side) for axis in range(len(grid.knots) - 1) for side in (0, 1)]
    wider = [list(axis) for axis in widened(setup, grid, sides).knots]
    for axis, side in sides:
        wall, sign = grid.box[axis][side], 1 if side else -1
        values = [v for a in setup.equilibria if not lies_in(a, grid.box) and (v := a[axis]) is not None]
        beyond = [value for value in values if wall is not None and sign * (value - wall) > 0]
        if beyond and wider[axis][-side] != wall:
            nearest = min(beyond, key=lambda value: abs(value - wall))
            moved = _between(wall, nearest, 0.8) if side else _between(nearest, wall, 0.2)
            ends = (wider[axis][0], moved) if side else (moved, wider[axis][-1])
            wider[axis] = list(_with_knots(ends, [*wider[axis], wall]))
    return Grid(tuple(map(tuple, wider)))


def is_open(grid: Grid) -> bool:
    return any(None in ends for ends in grid.box[:-1])
