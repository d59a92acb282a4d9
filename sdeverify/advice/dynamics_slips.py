"""Modelling slips in the dynamics. An error needs a point that a path is sure to meet; a doubt is a note."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import islice, product

from flint import fmpq

from sdeverify.advice.points import UNDECIDED, Finding, Point
from sdeverify.advice.probe import Probe, outside
from sdeverify.core.model.intervals import outwards
from sdeverify.core.model.polynomial import Poly, substitute, variables_of
from sdeverify.core.model.sets import EVERYWHERE, Constraint, contains
from sdeverify.core.model.system import Jump, Term
from sdeverify.core.spec.errors import quoted
from sdeverify.core.spec.reader import Reading

_NOTES_OF_A_KIND = 3
_PIECES = 64
_LONGEST_BOUNDARY = 12  # monomials of a function whose motion is worked out
_NEEDS = {
    "sqrt": "what is under the square root",
    "power": "the base of the power",
    "log": "the argument of the logarithm",
    "reciprocal": "the denominator",
    "asin": "the argument of asin",
    "acos": "the argument of acos",
}


def check_dynamics(reading: Reading) -> list[str]:
    return _Review(reading).notes()


class _Review:
    def __init__(self, reading: Reading) -> None:
        self._reading, self._problem, self._dynamics = reading, reading.problem, reading.dynamics
        self._algebra, self._states = reading.scope.algebra, len(reading.scope.states)
        inner = self._problem.inner_sets
        starts = tuple(a + b for a, b in islice(product(inner.initial, inner.domain), _PIECES))
        self._start = Probe(reading, starts, fmpq(0))
        self._domain = Probe(reading, inner.domain, self._problem.horizon)

    @cached_property
    def _hull(self) -> Probe:
        return Probe(self._reading, self._problem.sets.domain, self._problem.horizon)

    def notes(self) -> list[str]:
        self._check_rates_and_covariance()
        undefined = list(self._undefined_terms())
        return [
            *undefined[:_NOTES_OF_A_KIND],
            *islice(self._rough_stratonovich_noise(), 1),
            *islice(self._overshoots(), 1),
            *islice(self._starts_on_a_noisy_face(), 1),
            *islice(self._unused_draws(), _NOTES_OF_A_KIND),
        ]

    def _check_rates_and_covariance(self) -> None:
        probe, covariance, spec = self._domain, self._dynamics.covariance, self._reading.spec
        for poly, node, what in self._dynamics.jumps.non_negative:
            if (point := probe.negative_point(poly)) is not None:
                raise node.error(
                    f"{what} is negative{probe.show(point, [poly])}; narrow the domain, or use `max(..., 0)`"
                )
        if "covariance" in spec and (point := probe.indefinite_point(covariance)) is not None:
            where = probe.show(point, [entry for row in covariance for entry in row])
            raise spec["covariance"].error(
                f"the covariance is not positive semidefinite{where}; no variance may be negative and no "
                "correlation above 1, so correct it or narrow the domain"
            )

    def _undefined_terms(self) -> Iterator[str]:
        algebra, scope = self._algebra, self._reading.scope
        kept = algebra.reached(self._coefficients() + self._boundaries())
        cancelled = algebra.reached(self._noise()) - kept
        atoms = {
            i: algebra.atoms[i]
            for i in sorted((kept | cancelled) & algebra.atoms.keys() - algebra.constants.keys())
        }
        roots = [
            self._domain.polynomial(_limited(atom)) for atom in atoms.values() if atom.function == "sqrt"
        ]
        real = [Constraint(root) for root in roots if root is not None]
        own = algebra.reached(c.poly for piece in self._reading.regions["domain"] for c in piece)
        for index, atom in atoms.items():
            if atom.function not in _NEEDS:
                continue
            u, uses = _limited(atom), algebra.reached([atom.argument]) - algebra.atoms.keys()
            is_sure = min(uses) >= len(self._reading.declared.variables) and max(uses) < scope.first_draw
            if slip := self._slip(self._domain if is_sure else self._start, atom):
                raise scope.error_at(index, slip if is_sure else f"{slip}, where a path may start")
            # A domain is not known to hold a state at which its own terms are undefined.
            if self._is_conserved(u) or not (
                slip := self._slip(self._hull if index in own else self._domain, atom)
            ):
                continue
            crossing = self._crossing(u, real) if atom.function in ("sqrt", "power") else UNDECIDED
            if index in cancelled and crossing.point is not None:  # no checker ever sees this root
                where = self._domain.show(crossing.point, [u])
                fix = f"end them there, by adding {quoted(algebra.show(u) + ' >= 0')} to the domain"
                raise scope.error_at(index, f"{slip}, and paths cross over{where}; {fix}")
            if not crossing.empty:
                yield (
                    f"{slip[0].upper()}{slip[1:]}. The model has no meaning there; if paths can get there, "
                    "narrow the domain."
                )

    def _slip(self, probe: Probe, atom: Term) -> str | None:
        u, what = _limited(atom), f"{_NEEDS[atom.function]}, {quoted(self._algebra.show(atom.argument))},"
        if atom.function != "reciprocal" and (point := probe.negative_point(u)) is not None:
            fault = "is not from -1 to 1" if atom.function in ("asin", "acos") else "is below 0"
            return f"{what} {fault}{probe.show(point, [u])}"
        has_pole = atom.function in ("log", "reciprocal") or (atom.exponent or 0) < 0
        draws = range(self._reading.scope.first_draw, probe.ring.nvars())  # none takes one value exactly
        if not has_pole or self._algebra.reached([u]).intersection(draws):
            return None
        if (point := probe.zero_point(u)) is not None:
            return f"{what} is zero{probe.show(point, [u])}" if self._blows_up(point) else None
        if atom.function == "reciprocal" and (points := probe.sign_change(u)):
            below, above = (probe.show(point, [u]) for point in points)
            return f"{what} changes sign: it is negative{below} and positive{above}"
        return None

    def _blows_up(self, point: Point) -> bool:
        """Whether a coefficient or a set grows without bound near a point, unlike x/sqrt(x^2 + y^2) at 0."""
        for side, poly in product((1, -1), self._coefficients() + self._boundaries()):
            if max(variables_of([poly]), default=0) >= len(point):
                near, nearer = (
                    self._domain.value(poly, tuple(x + side * step * (7 + i) for i, x in enumerate(point)))
                    for step in (fmpq(1, 10**15), fmpq(1, 10**30))
                )
                if near is not None and nearer is not None and 2 * abs(nearer) > 3 * abs(near):
                    return True
        return False

    def _is_conserved(self, u: Poly) -> bool:
        if not variables_of([u]) <= set(range(self._states)) or (motion := self._motion(u)) is None:
            return False
        return not any(motion) and all(self._after(jump, u) == u for jump in self._dynamics.jumps.jumps)

    def _crossing(self, u: Poly, given: Sequence[Constraint]) -> Finding:
        """A point where u is zero, and noise acts on it or its drift is downwards."""
        probe, motion = self._domain, self._motion(u)
        level, drift, variance = (probe.polynomial(each) for each in (u, *motion)) if motion else (None,) * 3
        if level is None or drift is None or variance is None:
            return UNDECIDED
        causes = [Constraint(poly, ">") for poly in (-drift, variance) if poly]
        pieces = (
            (*piece, *given, Constraint(level, "=="), cause) for piece in probe.pieces for cause in causes
        )
        finding = probe.finder.find(pieces)
        return UNDECIDED if finding.empty and self._dynamics.jumps.jumps else finding

    def _rough_stratonovich_noise(self) -> Iterator[str]:
        algebra, probe = self._algebra, self._domain
        reached = algebra.reached(self._noise()) if self._dynamics.is_stratonovich else set()
        for atom in (algebra.atoms[index] for index in sorted(reached & algebra.atoms.keys())):
            u, moving = _limited(atom), range(len(self._reading.declared.variables))
            is_rough = atom.function in ("sqrt", "abs", "power", "asin", "acos")
            if (
                is_rough
                and algebra.reached([u]).intersection(moving)
                and (probe.zero_point(u) or probe.sign_change(u))
            ):
                yield (
                    f"The Stratonovich noise is not smooth on the domain: {quoted(atom.text)} has no "
                    f"derivative where {quoted(algebra.show(u))} is zero. The bounds are for the "
                    "solutions of the Ito form. As written it may have others, which rest there."
                )

    def _overshoots(self) -> Iterator[str]:
        """With a goal, to leave the domain is to fail, so there is nothing to miss."""
        sets, probe = self._problem.sets, self._domain
        if sets.domain == EVERYWHERE or self._problem.has_goal:
            return
        for jump in self._dynamics.jumps.jumps:
            if jump.rate and (point := self._overshoot(jump)) is not None:
                where = probe.show(point, [*self._algebra.ring.gens()[: self._states], *jump.size])
                yield (
                    f"A jump{where} lands in the unsafe set but outside the domain, so it counts as a safe "
                    "exit, not a failure. Widen the domain as far as a jump can reach, or remove it."
                )

    def _overshoot(self, jump: Jump) -> Point | None:
        probe, domain, unsafe = self._domain, self._problem.sets.domain, self._problem.inner_sets.unsafe
        sizes, rate = [probe.polynomial(size) for size in jump.size], probe.polynomial(jump.rate)
        if all(size is not None and size.total_degree() <= 2 for size in sizes):
            images = [
                x + size for x, size in zip(probe.ring.gens(), sizes + [0] * probe.ring.nvars(), strict=False)
            ]
            active = [] if rate is None or rate.is_constant() else [Constraint(rate, ">")]
            for target, beyond in islice(product(unsafe, islice(outside(domain), _PIECES)), _PIECES):
                piece = probe.moved(target + beyond)
                if all(each.poly.total_degree() <= 4 for each in piece):
                    landed = [Constraint(substitute(each.poly, images), each.relation) for each in piece]
                    if point := probe.point_with(*filter(lambda each: each.poly, landed), *active):
                        return point
            return None
        for point in (point for samples in probe.samples for point in samples):
            balls = [probe.value(size, point) for size in jump.size]
            steps = [None if ball is None else outwards(ball)[0] for ball in balls]
            if all(step is not None for step in steps):
                landing = [x + step for x, step in zip(point, steps, strict=False)]
                if contains(unsafe, landing) and not contains(domain, landing):
                    return point
        return None

    def _starts_on_a_noisy_face(self) -> Iterator[str]:
        probe, domain = self._start, self._problem.inner_sets.domain
        for face in domain[0] if len(domain) == 1 and not self._problem.system.is_deterministic else ():
            [level], u = probe.moved((face,)), face.poly.project_to_context(self._algebra.ring)
            point = probe.point_with(Constraint(level.poly, "=="))
            if (
                point is None
                or not probe.rules_out(Constraint(level.poly, ">"))
                or not (motion := self._motion(u))
            ):
                continue
            if (variance := probe.value(motion[1], point)) is not None and variance > 0:
                yield (
                    f"The start lies on the side {quoted(self._algebra.show(u) + ' >= 0')} of the domain, "
                    f"and noise acts across that side, so paths leave at once and count as "
                    f"{'failed' if self._problem.has_goal else 'safe'}. Drop that condition, or widen it."
                )

    def _unused_draws(self) -> Iterator[str]:
        jumps = self._dynamics.jumps
        used = self._algebra.reached(size for jump in jumps.jumps for size in jump.size)
        for index, draw in enumerate(jumps.draws, self._reading.scope.first_draw):
            if index not in used:
                yield f"{quoted(draw.name)} is drawn at a jump, but its size does not depend on it."

    def _motion(self, u: Poly) -> tuple[Poly, Poly] | None:
        """The drift and the variance of a short polynomial of the states and time."""
        used, zero = variables_of([u]), self._algebra.number(0)
        if len(u) > _LONGEST_BOUNDARY or max(used) > self._states:
            return None
        slopes = {i: u.derivative(i) for i in used - {self._states}}
        pairs = [(i, j, self._dynamics.covariance[i][j]) for i in slopes for j in slopes]
        drift = sum(
            (self._dynamics.drift[i] * slope for i, slope in slopes.items()), u.derivative(self._states)
        )
        drift += sum((entry * slopes[i].derivative(j) / 2 for i, j, entry in pairs), zero)
        return drift, sum((entry * slopes[i] * slopes[j] for i, j, entry in pairs), zero)

    def _after(self, jump: Jump, u: Poly) -> Poly | None:
        """A linear `u` where the jump lands."""
        change = (size * u.derivative(i) for i, size in enumerate(jump.size))
        return sum(change, u) if u.total_degree() == 1 else None

    def _coefficients(self) -> list[Poly]:
        dynamics = self._dynamics
        jumps = [poly for jump in dynamics.jumps.jumps for poly in (jump.rate, *jump.size)]
        return [
            poly for poly in (*dynamics.drift, *_flat(dynamics.covariance), *jumps) if not poly.is_constant()
        ]

    def _boundaries(self) -> list[Poly]:
        regions = self._reading.regions.values()
        return list(
            {id(each): each.poly for region in regions for piece in region for each in piece}.values()
        )

    def _noise(self) -> list[Poly]:
        return _flat(self._dynamics.noise)


def _limited(atom: Term) -> Poly:
    """What must not be negative, or not zero, for the atom to be defined and smooth."""
    return 1 - atom.argument**2 if atom.function in ("asin", "acos") else atom.argument


def _flat(rows: Sequence[Sequence[Poly]]) -> list[Poly]:
    return [entry for row in rows for entry in row]
