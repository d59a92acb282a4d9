"""The exact check of a barrier whose conditions are proved by sums of squares."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import pairwise

from flint import fmpq

from sdeverify.core.model.boxes import is_within
from sdeverify.core.model.polynomial import Rational, constant_term, variables_of
from sdeverify.core.model.problem import Problem
from sdeverify.core.model.sets import Constraint, contains
from sdeverify.core.model.system import System
from sdeverify.core.proof.errors import MAX_CELLS, MAX_CORNER_INPUTS, Rejected, require
from sdeverify.core.proof.shared.balls import tail_probability
from sdeverify.core.proof.shared.enclosure import check_enclosures
from sdeverify.core.proof.shared.question import Question
from sdeverify.core.proof.shared.work import spend, spend_on_terms, words
from sdeverify.core.proof.sos.average import average_height, initial_box
from sdeverify.core.proof.sos.certificate import Barrier, LowerProof, Positivity, UpperProof, View
from sdeverify.core.proof.sos.draws import check_draws, draws_by_slot
from sdeverify.core.proof.sos.explosion import cannot_explode
from sdeverify.core.proof.sos.levels import height, probability
from sdeverify.core.proof.sos.positivity import Obligation, check_positivity, compose, length
from sdeverify.core.proof.sos.recurrence import check_premises, recurrence_obligations
from sdeverify.core.proof.sos.theorem import input_ranges, landing, obligations
from sdeverify.core.proof.sos.view import fact_obligations, seen_through


@dataclass(frozen=True)
class UpperBound:
    """`head` bounds failure up to the barrier's end, and `tail` = alpha exp(-rate T) failure after it."""

    head: Rational
    alpha: Rational | None = None
    tail: Rational = fmpq(0)

    @property
    def total(self) -> Rational:
        return min(self.head + self.tail, fmpq(1))


def check_upper(problem: Problem, question: Question, proof: UpperProof) -> UpperBound:
    """Returning proves that the failure probability is at most the result."""
    barrier, tail = proof.barrier, proof.tail
    seen = check_view(question, proof.view)
    head, end = check_barrier(problem, seen, barrier), barrier.grid.end_time
    if tail is None:
        _check_duration(problem, question, proof.view, barrier)
        return UpperBound(head)
    require(not question.average and not question.escape, "an average or a goal allows no tail")
    alpha = check_barrier(problem, seen, tail)
    require(end is not None and tail.grid.end_time is None, "the tail must go on where the head ends")
    # The head counts leaving its own box as failure, which must include leaving the tail's.
    is_held = all(map(is_within, barrier.grid.box[:-1], tail.grid.box[:-1]))
    require(is_held, "the tail's box does not hold the head's")
    return UpperBound(head, alpha, tail_probability(alpha, tail.rate, end))


def check_lower(problem: Problem, question: Question, proof: LowerProof) -> Rational:
    """Returning proves that the failure probability is at least the result."""
    if proof.recurrence is not None:
        check_premises(problem, proof.recurrence)
        _discharge(recurrence_obligations(problem.system, proof.recurrence), proof.recurrence.proofs)
        return fmpq(1)
    if proof.barrier is None:
        sets, witness = problem.inner_sets, proof.witness
        is_unsafe = witness and contains(sets.unsafe, witness) and contains(sets.domain, witness)
        require(
            witness and is_unsafe and not contains(problem.sets.goal or (), witness),
            "the witness is not unsafe",
        )
        return fmpq(1)
    escape = check_barrier(problem, check_view(question, proof.view), proof.barrier)
    _check_duration(problem, question, proof.view, proof.barrier)
    return 1 - min(escape, fmpq(1))


def _check_duration(problem: Problem, question: Question, view: View, barrier: Barrier) -> None:
    """A barrier for hitting must last to the horizon. One for missing must see every path end by then."""
    end, horizon = barrier.grid.end_time, problem.horizon
    if not question.escape:
        require(
            end is None or (horizon is not None and end >= horizon), "the certificate ends before the horizon"
        )
        return
    require(
        horizon is None or (end is not None and end <= horizon), "the certificate goes on past the horizon"
    )
    require(end is not None or _ends_paths(barrier), "paths are not shown to end")
    walls = barrier.grid.box[:-1] if view.coordinates is None else ()
    require(cannot_explode(question, walls), "paths are not shown to stay finite")


def _ends_paths(barrier: Barrier) -> bool:
    """Whether A B stays below a negative number. That of exp(p) does if it has a rate and p is bounded."""
    if barrier.template != "log-polynomial":
        return bool(barrier.template == "polynomial" and barrier.decay > 0)
    space, polys = barrier.grid.box[:-1], (patch.poly for patch in barrier.patches.values())
    return bool(
        barrier.rate > 0 and all(None not in ends for ends in space) and len(space) not in variables_of(polys)
    )


def check_view(question: Question, view: View) -> Question:
    system = question.system
    size = system.ring.nvars() + (len(view.coordinates.forms) - system.dimension if view.coordinates else 0)
    facts = (*view.domain_facts, *view.initial_facts)
    is_few = len(facts) <= 4 * system.dimension and all(fact.total_degree() <= 1 for fact in facts)
    require(is_few, "the facts are too many, or not linear")
    require(all(fact.context().nvars() == size for fact in facts), "a fact has the wrong number of variables")
    seen = seen_through(question, view)
    require(variables_of(facts) <= set(range(seen.system.dimension)), "a fact is not about states")
    _discharge(fact_obligations(question, view), view.proofs)
    return seen


def check_barrier(problem: Problem, question: Question, barrier: Barrier) -> Rational:
    """Returning proves: P(a path first meets the target or a wall at s or later) <= result exp(-rate s)."""
    system = question.system
    check_draws(system)
    _check_grid(system, barrier)
    _check_numbers(system, barrier)
    _spend_on_barrier(system, barrier)
    _check_seams(system, barrier)
    if contact := barrier.contact:
        require(
            contact.side.context() == system.ring and not contact.side.is_constant(), "ill-formed contact"
        )
        is_side = all(Constraint(contact.side, ">") in piece for piece in question.running)
        require(is_side and contact.push > 0 and not system.jumps, "the contact does not apply")
    if barrier.template != "polynomial":
        _check_noise(system, barrier)
    known: set[str] = set()
    for cell, patch in barrier.patches.items():
        if patch.enclosures:
            require(len(patch.enclosures) == len(system.terms), "each term needs one enclosure")
            check_enclosures(
                system, patch.enclosures, (*barrier.grid.cell_box(cell), *input_ranges(system)), known
            )
    asked = _discharge(obligations(question, barrier), barrier.proofs)
    return bound_of(problem, question, barrier, can_reach=bool(asked & {"target", "wall"}))


def bound_of(problem: Problem, question: Question, barrier: Barrier, can_reach: bool = True) -> Rational:
    """What the barrier proves, provided that its obligations hold."""
    if not can_reach:
        return fmpq(0)
    # With no noise B falls along every path, so one that starts below 1 never gets there.
    certain = question.system.is_deterministic and not barrier.leak_rate
    if question.average:
        require(barrier.floor is None, "an average allows no floor")
        return probability(barrier, average_height(barrier, initial_box(problem), certain))
    start = height(barrier, barrier.start)
    return fmpq(0) if certain and start < 1 else probability(barrier, start)


def _discharge(asked: Iterable[Obligation], proofs: Mapping[str, Positivity]) -> set[str]:
    """Check a proof of each obligation, and return the kinds whose sets are not shown to be empty."""
    kinds: set[str] = set()
    for obligation in asked:
        require(obligation.name in proofs, f"{obligation.name}: no proof")
        try:
            check_positivity(obligation, proofs[obligation.name])
        except Rejected as reason:
            raise Rejected(f"{obligation.name}: {reason}") from None
        if not proofs[obligation.name].empty:
            kinds.add(obligation.kind)
    return kinds


def _check_grid(system: System, barrier: Barrier) -> None:
    knots = barrier.grid.knots
    require(len(knots) == system.dimension + 1, "the grid has the wrong number of axes")
    for axis in knots:
        finite = [knot for knot in axis if knot is not None]
        require(len(axis) >= 2 and all(knot is not None for knot in axis[1:-1]), "an axis has no cell")
        require(all(a < b for a, b in pairwise(finite)), "the knots do not increase")
    require(knots[-1][0] == 0, "time does not begin at 0")
    require(barrier.grid.cell_count <= MAX_CELLS, f"the grid has over {MAX_CELLS} cells")
    require(set(barrier.patches) == set(barrier.grid.cells()), "each cell needs one polynomial")
    polys = [patch.poly for patch in barrier.patches.values()]
    require(
        all(poly.context() == system.ring for poly in polys), "the barrier has the wrong number of variables"
    )
    require(variables_of(polys) <= set(range(system.dimension + 1)), "the barrier depends on an input")
    if system.jumps:
        require(all(len(axis) == 2 for axis in knots[:-1]), "with jumps, only time may be cut into cells")
        sizes = [size for jump in system.jumps for size in jump.size]
        require(not variables_of(sizes) & set(barrier.corner_inputs), "a jump's size depends on a corner")


def _check_numbers(system: System, barrier: Barrier) -> None:
    extra_noise = [extra for patch in barrier.patches.values() for extra in patch.extra_noise]
    require(min(barrier.rate, barrier.decay, barrier.leak_rate, *extra_noise) >= 0, "a rate is negative")
    require(0 < barrier.jump_rise <= 100, "the rise of a jump must lie between 0 and 100")
    require(barrier.floor is None or barrier.rate == 0, "a floor and a rate do not combine")
    if barrier.leak_rate:
        finite = barrier.grid.end_time is not None
        require(
            barrier.template == "log-polynomial" and finite and barrier.rate == 0, "a leak does not apply"
        )
    if barrier.template == "power":
        require(barrier.exponent not in (0, 1) and not system.jumps, "this power does not apply")

    inputs = barrier.corner_inputs
    require(len(set(inputs)) == len(inputs) <= MAX_CORNER_INPUTS, "too many corners")
    slots = set(range(system.dimension + 1, system.ring.nvars())) - set(draws_by_slot(system))
    require(set(inputs) <= slots, "a corner is not an input's")
    affine = all(poly.degrees()[slot] <= 1 for poly in system.coefficients() for slot in inputs)
    require(affine, "the system is not affine in an input that is set to its corners")


def _spend_on_barrier(system: System, barrier: Barrier) -> None:
    """For the products that the theorem forms of the certificate's polynomials, before it forms them."""
    directions = [entry for row in barrier.noise_directions for entry in row]
    weights = [entry for row in barrier.noise_weights for entry in row]
    side = [barrier.contact.side] if barrier.contact else []
    noise = sum(map(len, directions)) * max((sum(map(len, row)) for row in barrier.noise_weights), default=0)
    longest = words(value for poly in (*directions, *weights, *side) for value in poly.coeffs())
    knots = max(words([knot]) for axis in barrier.grid.knots for knot in axis if knot is not None)
    spend(len(system.drift) ** 2 * sum(not entry.is_zero() for entry in weights))
    spend_on_terms(noise * sum(map(len, directions)) + sum(map(len, side)) ** 2, 3 * longest)
    for patch in barrier.patches.values():
        p, cases = patch.poly, 2 ** len(barrier.corner_inputs)
        spend_on_terms(cases * len(p) * (1 + noise), 2 * longest + length(p), passes=0)
        spend_on_terms(len(p), length(p) + knots * max(int(p.total_degree()), 0), passes=system.dimension)
        for jump in system.jumps:
            compose(p, landing(system, jump))


def _check_seams(system: System, barrier: Barrier) -> None:
    """Ito's formula needs a continuous barrier, with a continuous slope along each axis that has noise."""
    for cell, patch in barrier.patches.items():
        for axis, index in enumerate(cell):
            if index > 0:
                gap = patch.poly - barrier.patches[(*cell[:axis], index - 1, *cell[axis + 1 :])].poly
                noisy = axis < system.dimension and any(not a.is_zero() for a in system.covariance[axis])
                seam = {axis: barrier.grid.knots[axis][index]}
                for part in (gap, gap.derivative(axis)) if noisy else (gap,):
                    require(part.subs(seam).is_zero(), f"the barrier is not smooth at cell {list(cell)}")


def _check_noise(system: System, barrier: Barrier) -> None:
    """a = S W S^T, where the rows of `noise_directions` are the columns of S."""
    s, w = barrier.noise_directions, barrier.noise_weights
    shaped = all(len(row) == system.dimension for row in s) and all(len(row) == len(s) for row in w)
    require(shaped and len(w) == len(s), "ill-sized noise")
    require(all(entry.context() == system.ring for row in (*s, *w) for entry in row), "ill-sized noise")
    pairs = [(k, m) for k in range(len(s)) for m in range(len(s)) if not w[k][m].is_zero()]
    require(all(w[k][m] == w[m][k] for k, m in pairs), "the noise weights are not symmetric")
    for i, row in enumerate(system.covariance):
        for j, entry in enumerate(row):
            require(
                (entry - sum(s[k][i] * w[k][m] * s[m][j] for k, m in pairs)).is_zero(), "the noise is wrong"
            )
    if barrier.noise_ceiling:
        is_diagonal = all(k == m for k, m in pairs)
        require(barrier.template == "log-polynomial" and is_diagonal, "a ceiling on the noise does not apply")
    if barrier.template == "power" and 0 < barrier.exponent < 1:
        plain = all(k == m and w[k][k].is_constant() and constant_term(w[k][k]) > 0 for k, m in pairs)
        unchanged = not any(patch.extra_noise for patch in barrier.patches.values())
        require(
            plain and unchanged and len(barrier.tangent) == len(s), "a power below 1 needs constant weights"
        )
