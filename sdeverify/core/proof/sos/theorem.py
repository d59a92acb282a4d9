"""The conditions of the barrier theorem (docs/internals/method.md), for the checker and the search.

The checker passes a barrier of exact polynomials. The search passes one of unknowns, so the barrier's
polynomials and levels are only ever added, scaled, differentiated and composed here.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product, zip_longest

from flint import fmpq

from sdeverify.core.model.boxes import Box, Interval, box_constraints, finite
from sdeverify.core.model.intervals import polynomial_range
from sdeverify.core.model.polynomial import Poly, substitute
from sdeverify.core.model.sets import Constraint, Piece, Region, closure
from sdeverify.core.model.system import Jump, System
from sdeverify.core.proof.errors import require
from sdeverify.core.proof.shared.balls import above, dyadic
from sdeverify.core.proof.shared.enclosure import Enclosure
from sdeverify.core.proof.shared.question import Question, crossing, overlap
from sdeverify.core.proof.shared.work import spend, spend_on_terms, words
from sdeverify.core.proof.sos.certificate import Barrier, Cell, Matrix, Patch
from sdeverify.core.proof.sos.draws import mean_growth, mean_rise, overshoot, support
from sdeverify.core.proof.sos.levels import jump_curvature, orientation, target_level
from sdeverify.core.proof.sos.positivity import Kind, Obligation, compose, length


def obligations(question: Question, barrier: Barrier) -> Iterator[Obligation]:
    """Everything that must be non-negative for the barrier to bound the question's probability."""
    system = question.system
    sides = box_constraints(barrier.grid.box[:-1], system.ring.gens())
    outside = tuple((Constraint(-side.poly, ">"),) for side in sides)
    beyond = overlap(system, outside, question.running)
    walls: list[Piece] = []
    for past_side in outside:
        face = crossing(system, past_side[0].poly)
        for piece in question.running if face else ():
            # A path that crosses is running on the side, and goes on in a piece that reaches past it.
            wall = (*(face or ()), *closure(piece))
            if overlap(system, (piece,), (past_side,)) and overlap(system, (wall,), question.running):
                walls.append(wall)

    for cell in barrier.grid.cells():
        yield from _on_cell(question, barrier, cell, tuple(walls), beyond)

    at_time_zero = _with_inputs(system, (*((None, None),) * system.dimension, (fmpq(0), fmpq(0))), ())
    for i, piece in enumerate(overlap(system, question.start, outside)):
        name = f"no start outside the grid, piece {i}"
        yield from Obligation.on(name, "impossible", system.ring.constant(-1), piece, at_time_zero)


def needs_floor(question: Question, barrier: Barrier) -> bool:
    """exp is positive anyway, and a path with no noise is followed without taking expectations."""
    if barrier.template == "polynomial":
        return question.escape or question.average or not question.system.is_deterministic
    return barrier.template == "power"


def input_ranges(system: System) -> Box:
    return (*((d.low, d.high) for d in system.disturbances), *map(support, system.draws))


def landing(system: System, jump: Jump) -> list[Poly]:
    """The variables just after the jump."""
    return [x + size for x, size in zip_longest(system.ring.gens(), jump.size, fillvalue=0)]


def contact_speed(system: System, q: Poly) -> Poly:
    """-8 sqrt(q) A sqrt(q), which is a polynomial if the noise on q vanishes with q."""
    quotient, remainder = divmod(system.covariation(q, q), q)
    require(remainder.is_zero(), "the noise does not vanish on the side of contact")
    return quotient - 4 * system.diffusion_generator(q)


def _on_cell(
    question: Question, barrier: Barrier, cell: Cell, walls: Region, beyond: Region
) -> Iterator[Obligation]:
    system, patch = question.system, barrier.patches[cell]
    *space, (begin, end) = barrier.grid.cell_box(cell)
    p, sign, level = patch.poly, orientation(barrier), target_level(barrier)
    whole, first, last = (
        _with_inputs(system, (*space, time), patch.enclosures)
        for time in ((begin, end), (begin, begin), (end, end))
    )

    def ask(label: str, kind: Kind, poly: Poly, region: Region, box: Box = whole) -> Iterator[Obligation]:
        for i, piece in enumerate(region):
            yield from Obligation.on(f"{label}, cell {list(cell)}, piece {i}", kind, poly, piece, box, cell)

    def floors(label: str, value: Poly) -> Iterator[Obligation]:
        if needs_floor(question, barrier):
            yield from ask(f"sign{label}", "floor", value, question.running)
        if barrier.floor is not None:
            yield from ask(f"floor{label}", "floor", sign * (value - barrier.floor), question.running)

    if list(ask("", "generator", p, question.running)):
        require(len(patch.enclosures) == len(system.terms), f"cell {list(cell)} lacks an enclosure")
        for k, (case, directions, weights) in enumerate(_cases(system, barrier, patch, whole)):
            if barrier.noise_ceiling:
                weights = tuple(tuple(_ceiling(entry, whole) for entry in row) for row in weights)
            poly, linear, quadratic = _generator(case, barrier, patch, directions, weights)
            for obligation in ask(f"generator {k}", "generator", poly, question.running):
                yield replace(obligation, linear=linear, quadratic=quadratic)
            if contact := barrier.contact:
                poly = contact_speed(case, contact.side) + contact.stiffness * contact.side - contact.push
                yield from ask(f"contact {k}", "contact", poly, question.running)
    yield from floors("", p)
    yield from ask("entry", "target", sign * (p - level), question.entry)
    yield from ask("wall", "wall", sign * (p - level), walls)

    for k, jump in enumerate(system.jumps):
        landed = system.after(jump, p)
        credit = fmpq(0)
        if barrier.template == "log-polynomial" and system.draws:
            credit = dyadic(overshoot(system, jump, landed - p, question.target).log().lower())
        hits = _sources(question, jump, question.target)
        yield from ask(f"target of jump {k}", "target", landed + credit - level, hits)
        yield from ask(f"wall of jump {k}", "wall", landed - level, _sources(question, jump, beyond))
        yield from floors(f" after jump {k}", landed)
        if barrier.template == "log-polynomial" and not system.draws:
            yield from ask(f"rise of jump {k}", "rise", p - landed + barrier.jump_rise, question.running)

    if question.escape and end is not None and end == barrier.grid.end_time:
        yield from ask("time out", "target", sign * (p - level), question.running, last)
    if begin == 0:
        already_there = overlap(system, question.start, question.target)
        yield from ask("start in target", "target", sign * (p - level), already_there, first)
        if not question.average:
            yield from ask("start", "start", -sign * (p - barrier.start), question.start, first)


def _generator(
    system: System, barrier: Barrier, patch: Patch, directions: Matrix, weights: Matrix
) -> tuple[Poly, tuple[Poly, ...], Matrix]:
    """A B + rate B <= 0 for each template, as a quadratic in z whose coefficients are linear in p.

    With a = S W S^T and y = S^T grad p, the term y^T W y / 2 is the value of z^T W y - z^T W z / 2 at z = y.
    """
    p, zero = patch.poly, system.ring.constant(0)
    change = system.diffusion_generator(p)
    rises = [system.after(jump, p) - p for jump in system.jumps]
    for jump, rise in zip(system.jumps, rises, strict=True):
        if system.draws and barrier.template == "log-polynomial":
            change += jump.rate * (above(mean_growth(system, rise)) - 1)
        else:
            change += jump.rate * (mean_rise(system, jump, p) if system.draws else rise)
    if barrier.template == "polynomial":
        decay = barrier.decay * (barrier.contact.side if barrier.contact else 1)
        return -(change + barrier.rate * p + decay), (), ()

    y = [
        sum((s * p.derivative(i) for i, s in enumerate(direction) if not s.is_zero()), zero)
        for direction in directions
    ]
    w = [list(row) for row in weights]
    if barrier.template == "log-polynomial" and not system.draws:
        # exp(d) - 1 <= d + curvature d^2 / 2 for d <= jump_rise, so a jump acts as one more noise.
        for jump, rise in zip(system.jumps, rises, strict=True):
            w = [
                *([*row, zero] for row in w),
                [*[zero] * len(y), jump.rate * jump_curvature(barrier.jump_rise)],
            ]
            y.append(rise)
    for k, extra in enumerate(patch.extra_noise[: len(w)]):
        w[k][k] += extra
    pull = [sum((entry * y_j for entry, y_j in zip(row, y, strict=True)), zero) for row in w]

    if barrier.template == "log-polynomial":
        # A exp(p) <= leak_rate exp(leak_level), since 1 + d <= exp(d).
        poly = -(change + barrier.rate + barrier.leak_rate * (p - barrier.leak_level - 1))
        return poly, tuple(-entry for entry in pull), tuple(tuple(entry / 2 for entry in row) for row in w)

    g = barrier.exponent
    poly = -orientation(barrier) * change - barrier.rate / abs(g) * p
    if 0 < g < 1:
        # The square now helps, so any one z gives a lower estimate of it.
        for k, z in enumerate(barrier.tangent):
            poly += (1 - g) * z * (pull[k] - z * w[k][k] / 2 * p)
        return poly, (), ()
    bend = abs(g - 1)
    return poly, tuple(-bend * e for e in pull), tuple(tuple(bend / 2 * e * p for e in row) for row in w)


def _cases(
    system: System, barrier: Barrier, patch: Patch, box: Box
) -> Iterator[tuple[System, Matrix, Matrix]]:
    """The system with each term written as its enclosure plus an error, and inputs set to their corners.

    A B is affine in an input of degree one, so it is largest at an end of that input's range.
    """
    variables = system.ring.gens()
    enclosed = list(variables)
    for slot, enclosure in enumerate(patch.enclosures, len(variables) - len(system.terms)):
        enclosed[slot] = enclosure.poly + variables[slot]
    ends = [sorted(set(finite(box[slot]))) for slot in barrier.corner_inputs]
    for corner in product(*ends):
        spend(10 * len(variables) + len(variables) ** 2)
        chosen = list(variables)
        for slot, value in zip(barrier.corner_inputs, corner, strict=True):
            chosen[slot] = system.ring.constant(value)
        images = [substitute(image, chosen) for image in enclosed]
        covariance, directions, weights = (
            _composed(matrix, images)
            for matrix in (system.covariance, barrier.noise_directions, barrier.noise_weights)
        )
        (drift,) = _composed((system.drift,), images)
        jumps = tuple(Jump(compose(jump.rate, images), jump.size) for jump in system.jumps)
        yield replace(system, drift=drift, covariance=covariance, jumps=jumps), directions, weights


def _ceiling(variance: Poly, box: Box) -> Poly:
    """A larger W only raises y^T W y, and a constant variance keeps the obligation's degree low."""
    spend_on_terms(
        len(variance), length(variance) + 64 * words(end for ends in box for end in ends if end is not None)
    )
    _, highest = polynomial_range(variance, box)
    require(highest is not None, "the noise has no ceiling")
    return variance.context().constant(highest)


def _composed(matrix: Matrix, images: list[Poly]) -> Matrix:
    spend(sum(map(len, matrix)))
    if images == list(images[0].context().gens()):
        return matrix
    return tuple(
        tuple(entry if entry.is_constant() else compose(entry, images) for entry in row) for row in matrix
    )


def _with_inputs(system: System, box: Box, enclosures: tuple[Enclosure, ...]) -> Box:
    """The box, continued by the range of each input and of each term's error."""
    errors: list[Interval] = [(-enclosure.error, enclosure.error) for enclosure in enclosures]
    errors += [(None, None)] * (len(system.terms) - len(errors))
    return (*box, *input_ranges(system), *errors)


def _sources(question: Question, jump: Jump, region: Region) -> Region:
    """The running states from which the jump lands in the region."""
    system = question.system
    before = (tuple(Constraint(system.after(jump, c.poly), c.relation) for c in piece) for piece in region)
    return overlap(system, question.running, tuple(before))
