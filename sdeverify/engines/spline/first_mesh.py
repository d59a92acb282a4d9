"""The coarse mesh that refinement starts from: a box that paths keep to, graded towards where they end."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from flint import fmpq

from sdeverify.core.model.boxes import Interval, shrink
from sdeverify.core.model.polynomial import Poly, Rational, constant_term, variables_of
from sdeverify.core.model.sets import Constraint, closure
from sdeverify.core.model.terms import numbered_terms, reached
from sdeverify.core.proof.spline.question import Question
from sdeverify.engines.spline.mesh import SHORTEST, Axis, Mesh, Spacing, cell_count, knots_for, times_for
from sdeverify.engines.spline.singular import corners_at_the_end, singular_points
from sdeverify.engines.spline.starts import Starts
from sdeverify.numeric.evaluation import Floats, Table
from sdeverify.numeric.pilot import Pilot
from sdeverify.numeric.samples import short

FIRST_CELLS = {1: 80, 2: 18, 3: 10}  # on each axis
_FIRST_SLABS = 10
_REACH = 12  # with one state, how many times the way to the nearest end the box extends
_ROOM = 0.4
_TIMED_ROOM = 0.8  # the repair has no time in it, so to it a forcing may push any way at any time
_FEWEST_FAILING = 8
_CUSP = {1: 1e-8, 2: 0.02}  # by the number of axes, how much finer the cell at a cusp is
_CORNER = 0.15  # the same at a corner
_CROSSING = 0.02  # and where a face cuts a cell
# Of the repair's course over the horizon, with one state. A repair that did not fall would see paths reach
# a far wall in their own time, and with jumps it is dear to move that wall.
_DECAY = (0.5, 3.0)
_MOST_PINNED = 12


def needs_clock(question: Question) -> bool:
    """Time has to be an axis if a set moves, or if time and the states meet inside a term or a jump."""
    system, n = question.system, question.system.dimension
    whole = [c.poly for piece in question.running for c in piece]
    whole += [poly for jump in system.jumps for poly in (jump.rate, *jump.size)]
    used = reached(system, system.coefficients())
    mixed = (
        reached(system, [term.argument]) for slot, term in numbered_terms(system).items() if slot in used
    )
    return n in reached(system, whole) or any(n in each and min(each) < n for each in mixed)


def usual_box(pilot: Pilot, sign: int, is_timed: bool) -> Floats:
    """Where nearly all simulated paths stay, with room to spare. A rare risk's lower bound needs less."""
    paths, ends = pilot.boosted, []
    needs_all = sign > 0 or is_timed or pilot.boost == 1 or paths.hit.sum() < _FEWEST_FAILING
    for way in (-1, 1):
        reach = (way * paths.states).max(axis=0)
        failing = np.quantile(reach[:, paths.hit], 0.95, axis=1) if paths.hit.any() else -np.inf
        ends.append(way * np.maximum(np.quantile(reach, 0.995, axis=1) if needs_all else -np.inf, failing))
    room = _TIMED_ROOM if is_timed else _ROOM if needs_all else _ROOM / 3
    return np.asarray(np.column_stack(ends) + np.outer(ends[1] - ends[0], [-room, room]))


def first_mesh(
    question: Question, starts: Starts, end: Rational | None, usual: Floats | None, risk: float, sign: int
) -> Mesh:
    """`usual` is a box (axis, side) that simulated paths keep to. One state needs it only for jumps."""
    system, n = question.system, question.system.dimension
    has_clock = end is not None and needs_clock(question)
    hull = np.column_stack([starts.hulls[:, :, 0].min(axis=0), starts.hulls[:, :, 1].max(axis=0)])
    limits = _reachable_hull(question, starts, end)
    axes = []
    for axis, limit in enumerate(limits):
        faces = _levels(question, [c.poly for piece in question.running for c in piece], axis)
        wanted = (
            usual[axis]
            if n > 1 and usual is not None
            else _around(question, hull[0], limit, faces, end, usual)
        )
        length = max(wanted[1], hull[axis, 1]) - min(wanted[0], hull[axis, 0]) or abs(wanted[0]) * 1e-3 or 1.0
        wanted = min(wanted[0], hull[axis, 0] - length / 50), max(wanted[1], hull[axis, 1] + length / 50)
        low, high = (_tidy(value, length) for value in wanted)
        # An end of the running set that is not far off is better than a wall.
        near = length / (2 if sign > 0 or n == 1 else 8)
        low = limit[0] if limit[0] is not None and float(low - limit[0]) < near else low
        high = limit[1] if limit[1] is not None and float(limit[1] - high) < near else high
        if not low < high:
            low, high = low - _tidy(length, length), high + _tidy(length, length)
        kinks = _levels(question, [t.argument for t in system.terms if t.function in ("abs", "sign")], axis)
        edges = {end for box in starts.boxes for end in box[axis] if end is not None and starts.is_mean}
        inner = sorted(level for level in {*faces, *kinks, *edges} if low < level < high)
        pinned = (low, *inner[:: len(inner) // _MOST_PINNED + 1], high)
        focus = [float(level) for level in pinned if level in faces or level in limit]
        cells = FIRST_CELLS[n + has_clock] * (1 + (n == 1 and bool(system.jumps)))
        closer = 1 if system.jumps else 20 if n == 1 else 6
        graded = _graded(
            pinned,
            limit,
            hull[axis],
            focus,
            cells,
            n == 1,
            closer,
            0 if usual is None else np.ptp(usual[axis]) / 20,
        )
        graded = replace(graded, cusps=tuple(_cusps(question, starts, graded, axis, end is not None)))
        cusps = {float(pinned[-side]): _CUSP[min(n + has_clock, 2)] for side in graded.cusps}
        # A face inside the box ends in a corner that juts into the running set.
        corners_in = dict.fromkeys(
            (level for level in focus if float(low) < level < float(high) and n > 1), _CORNER
        )
        crossings = dict.fromkeys(_crossings(question, graded) if n == 1 else (), _CROSSING)
        axes.append(_finer_at(graded, cusps | corners_in | crossings))
    mesh = Mesh(tuple(axes), bins=80 // n**2 * bool(system.draws), risk=risk)
    if n == 2 and not has_clock:
        box = np.array([axis.doubles[[0, -1]] for axis in axes])
        with np.errstate(all="ignore"):
            mesh = replace(mesh, singular=singular_points(question, box, float(end or 0)))
    if end is None:
        # A path that the discount ends fails for an upper bound, but costs a lower one only its own risk.
        share = 1e-3 * (min(risk, 0.1) if sign > 0 else 0.1)
        return replace(mesh, discount=short(share * _rate(question, starts, mesh), 4))
    total = float(end)
    if has_clock:
        clock = _graded((fmpq(0), end), (fmpq(0), end), np.zeros(2), [total], FIRST_CELLS[n + 1], False)
        corners = corners_at_the_end(question, axes[0].doubles, total) if n == 1 else ()
        if corners:
            axes = [_finer_at(axes[0], dict.fromkeys((point.place[0] for point in corners), _CROSSING))]
        return replace(mesh, axes=(*axes, clock), singular=corners)
    spacing = Spacing(np.array([0, total]), np.full(2, total / _FIRST_SLABS))
    times, ramp = times_for(end, spacing, total / (48 if n > 1 else 384 if system.jumps else 1024), False)
    return replace(mesh, times=times, ramp=ramp, decay=(n == 1) * _DECAY[bool(system.jumps)] / total)


def _graded(
    pinned: tuple[Rational, ...],
    limits: Interval,
    start: Floats,
    focus: list[float],
    cells: int,
    is_wide: bool,
    closer: float = 6,
    core_length: float = 0,
) -> Axis:
    """Finest at the ends of the running set. A box that `is_wide` coarsens away from them and the start."""
    low, high = float(pinned[0]), float(pinned[-1])
    x = np.unique(np.r_[np.linspace(low, high, 200), focus, np.clip(start, low, high)])
    length = high - low
    if is_wide:
        apart = (level for level in focus if abs(level - start.mean()) > 1e-9 * length)
        nearest = min(apart, key=lambda level: abs(level - start.mean()), default=start.mean() + length / 20)
        core = min(start[0], nearest), max(start[1], nearest)
        length = max(core[1] - core[0], length * 1e-9, core_length)
        lengths = length + np.maximum(np.maximum(core[0] - x, x - core[1]), 0) * 2
    else:
        lengths = np.full(len(x), length)
    spacing = Spacing(x, np.where(np.isin(x, focus), np.minimum(lengths, length) / closer, lengths))
    for _ in range(6):
        spacing = spacing.scaled(min(cell_count(pinned, spacing) / cells, 1.5))
    return Axis(knots_for(pinned, spacing), pinned, limits)


def _cusps(question: Question, starts: Starts, axis: Axis, number: int, has_end: bool) -> Iterator[int]:
    """Where noise dies out on an end more slowly than the distance does, the risk goes as a root of that.

    With no end of time, it is smooth if the variance and the drift are both multiples of the distance.
    """
    system, knots = question.system, axis.doubles
    for side in (0, 1):
        gap = system.ring.gen(number) - axis.pinned[-side]
        if axis.is_open(side) or question.overlap(question.running, ((Constraint(gap), Constraint(-gap)),)):
            continue
        points = np.tile(starts.points.mean(axis=1)[:, None], 2)
        points[number] = knots[-side] + (1 - 2 * side) * np.diff(knots)[-side] * np.array([1e-4, 1e-2])
        (near, far), drift = Table(system, [system.covariance[number][number], system.drift[number]])(points)
        is_smooth = 90 * near < far < 110 * near and abs(drift[1]) >= 90 * abs(drift[0])
        if 100**0.1 * near < far < 100**1.95 * near and (has_end or not is_smooth):
            yield side


def _crossings(question: Question, axis: Axis) -> list[float]:
    """With one state: where a face that stays put cuts a cell, since it is irrational or not affine."""
    system, found = question.system, set()
    polys = {str(c.poly): c.poly for piece in question.running for c in piece}
    for poly in (poly for poly in polys.values() if reached(system, [poly]) & {0, 1} == {0}):
        table, x = Table(system, [poly]), axis.doubles
        signs = np.sign(table(x[None])[0])
        for k in np.flatnonzero(signs[1:] * signs[:-1] < 0):
            fine = np.linspace(x[k], x[k + 1], 4096)
            nearest = int(abs(table(fine[None])[0]).argmin())
            found |= {float(fine[nearest])} if 4 < nearest < len(fine) - 5 else set()
    return sorted(found)[:_MOST_PINNED]


def _finer_at(axis: Axis, factors: dict[float, float]) -> Axis:
    """Refinement would take many steps to grade the mesh towards a singular point."""
    if not factors:
        return axis
    middles, lengths = (axis.doubles[1:] + axis.doubles[:-1]) / 2, np.diff(axis.doubles)
    finest = [
        max(factor * np.interp(x, middles, lengths), SHORTEST * abs(x)) for x, factor in factors.items()
    ]
    spacing = Spacing.through([*middles, *factors], [*lengths, *finest])
    return replace(axis, knots=knots_for(axis.pinned, spacing))


def _around(
    question: Question,
    start: Floats,
    limit: Interval,
    faces: set[Rational],
    end: Rational | None,
    usual: Floats | None,
) -> Floats:
    """With one state: well past the ends that are in sight, and past where paths get to by the end."""
    system = question.system
    levels = [float(level) for level in (*faces, *limit) if level is not None]
    ways = [way for level in levels if (way := float(abs(level - start).max())) > 0]
    drift, variance = abs(Table(system, [system.drift[0], system.covariance[0][0]])(start[None]).max(axis=1))
    travel = (np.sqrt(variance * float(end)) + drift * float(end)) / 4 if end else abs(start).max()
    reach = _REACH * (max(ways, default=travel) or 1.0)
    if usual is not None:
        reach = max(reach, float(abs(usual - start).max()))
    return np.array(
        [
            start[0] - reach if limit[0] is None else float(limit[0]),
            start[1] + reach if limit[1] is None else float(limit[1]),
        ]
    )


def _reachable_hull(question: Question, starts: Starts, end: Rational | None) -> list[Interval]:
    """Of the running pieces that paths can get to. An irrational end lies just inside the hull's."""
    pieces = list(question.running)
    found = [p for p in pieces if question.system.jumps or question.overlap((closure(p),), starts.pieces)]
    for piece in found:
        found += [
            p
            for p in pieces
            if p not in found
            and (question.overlap((closure(p),), (piece,)) or question.overlap((p,), (closure(piece),)))
        ]
    n = question.system.dimension
    hulls = (shrink(question.anywhere, tuple(_widened(question, c, end) for c in piece)) for piece in found)
    boxes = [box[:n] for box in hulls if box] or starts.boxes
    return [
        (None if None in lows else min(lows), None if None in highs else max(highs))
        for lows, highs in (zip(*intervals, strict=True) for intervals in zip(*boxes, strict=True))
    ]


def _widened(question: Question, constraint: Constraint, end: Rational | None) -> Constraint:
    """With the largest value that is seen in place of a part that is irrational or moves with time."""
    system, n = question.system, question.system.dimension
    level = constraint.poly.subs(dict.fromkeys(range(n), 0))
    if level.is_constant() or min(reached(system, [level])) < n:
        return constraint
    times = np.linspace(0, float(end or 0), 257)
    values = np.nan_to_num(Table(system, [level])(np.zeros((n, len(times))), times)[0]).clip(-1e60, 1e60)
    top = values.max() + 1e-9 * abs(values).max() + 0.01 * np.ptp(values)
    return replace(constraint, poly=constraint.poly - level + short(top, 45))


def _levels(question: Question, polys: list[Poly], axis: int) -> set[Rational]:
    """Where those of the polynomials that are affine in this state alone are zero."""
    lines = (poly for poly in polys if poly.total_degree() == 1 and variables_of([poly]) == {axis})
    return {-constant_term(poly) / poly.leading_coefficient() for poly in lines}


def _tidy(value: float, length: float) -> Rational:
    step = fmpq(2) ** int(np.floor(np.log2(length / 1024)))
    return round(value / float(step)) * step


def _rate(question: Question, starts: Starts, mesh: Mesh) -> float:
    """One over the time that drift, noise or jumps take to move a path across the box from the start."""
    system = question.system
    polys = [*system.drift, *(row[k] for k, row in enumerate(system.covariance))]
    values = abs(Table(system, polys)(starts.points)).mean(axis=1).reshape(2, -1)
    lengths = np.array([float(axis.knots[-1] - axis.knots[0]) for axis in mesh.axes])
    return float((values[0] / lengths + values[1] / lengths**2).max()) or 1e-6
