"""The way in to this kind of evidence, which gives lower bounds (docs/internals/method-steering.md)."""

from bisect import bisect_left
from itertools import pairwise
from typing import Any, NoReturn

import numpy as np
from flint import arb, fmpq

from sdeverify.core.model import features
from sdeverify.core.model.boxes import finite
from sdeverify.core.model.intervals import precise
from sdeverify.core.model.polynomial import Poly, Rational, constant_term
from sdeverify.core.model.problem import Problem
from sdeverify.core.proof.errors import MalformedCertificate, require
from sdeverify.core.proof.evidence import Bound, claimed
from sdeverify.core.proof.shared.balls import probability_below, root
from sdeverify.core.proof.shared.functions import Models, interval
from sdeverify.core.proof.shared.packing import unpack
from sdeverify.core.proof.shared.starts import lower_starts
from sdeverify.core.proof.shared.taylor import Model, padded
from sdeverify.core.proof.shared.work import Meter
from sdeverify.core.proof.steering.certificate import LowerProof, Route, read_lower
from sdeverify.core.proof.steering.chances import Chances
from sdeverify.core.proof.steering.corridor import Corridor, is_affine
from sdeverify.core.proof.steering.law import ORDER, Law, from_doubles
from sdeverify.core.proof.steering.price import Means, Price
from sdeverify.core.proof.steering.reference import Reference
from sdeverify.core.proof.steering.targets import targets_of

__all__ = ["SUPPORTS", "prove_lower", "read_lower", "read_upper"]

SUPPORTS = features.DIFFUSIONS
MAX_ENTRIES = 2_000_000  # of the drifts of one route
MAX_WORK = 2e10  # multiplications, or their like: about 30 seconds
_ALGEBRA = 15.0  # estimated seconds, for the approximations and the square of the drift
_LEEWAY = fmpq(1, 2**10)
_NOTE = "The lower bound is from steering paths into the unsafe set, and may be far below the risk."


def read_upper(data: Any) -> NoReturn:
    raise MalformedCertificate("evidence of the kind 'steering' gives no upper bound")


def prove_lower(problem: Problem, proof: LowerProof, exact: bool) -> Bound:
    """Each route answers for the paths that no earlier one has counted, so their bounds add up."""
    finals = [route.ends[-1] for route in proof.routes]
    require(finals == sorted(finals), "the routes are not in the order of their last times")
    require(problem.horizon is None or finals[-1] <= problem.horizon, "a route goes on past the horizon")
    with precise(64), np.errstate(all="ignore"):
        with Meter(_ALGEBRA):
            check = _Check(problem, proof, exact)
        total = sum((check.route(route, proof.routes[:k]) for k, route in enumerate(proof.routes)), arb(0))
        value = probability_below(total)
    return Bound(claimed(value, proof.bound, -1, _LEEWAY), witness=proof.witness, notes=(_NOTE,))


class _Check:
    def __init__(self, problem: Problem, proof: LowerProof, exact: bool) -> None:
        self.reference, self.system, self.exact = Reference(problem), problem.system, exact
        disturbances, n = self.system.disturbances, self.system.dimension
        is_held = len(proof.held) == len(disturbances) and all(
            d.low <= value <= d.high for d, value in zip(disturbances, proof.held, strict=True)
        )
        require(is_held, "it does not hold each disturbance within its range")
        start, *others = lower_starts(problem, proof.witness)
        require(not others, "steering takes one piece of starts")
        self.corridor = Corridor(problem, self.reference, proof, start)
        self.price = Price(self.reference, self.corridor.approximations)
        self.pieces = targets_of(problem, proof.tangents)
        require(
            all(0 <= r.piece < len(self.pieces) for r in proof.routes), "it names a piece that is not there"
        )
        self._limit_work(proof.routes)

        one = Model.of([fmpq(1)], exact).placed(1, ORDER)
        self.held = {slot: one.number(value) for slot, value in enumerate(proof.held, n + 1)}
        constants, zero = Models(self.system, {n: one} | self.held), self.system.ring.constant(0)
        clock = [[zero] * (n + 1) + [zero + 1], [zero] * (n + 2)]
        entries = [entry for row in (*self.reference.linear, *clock) for entry in row]
        self.linear = _stacked([constants(entry) for entry in entries], n + 2, n + 2)
        require(not constants.is_undefined(entries).any(), "a constant may be undefined")
        noise = [[*map(constant_term, row), *[fmpq(0)] * 2] for row in self.system.covariance]
        self.noise = self._numbers([*noise, *[[fmpq(0)] * (n + 2)] * 2])
        ends = [*map(finite, start.box), (fmpq(0), fmpq(0)), (fmpq(1), fmpq(1))]
        self.start = _stacked([interval(low, high, one) for low, high in ends], n + 2)

    def route(self, route: Route, earlier: tuple[Route, ...]) -> arb:
        """At most the chance to be in the route's piece at its last time, and in no earlier one's."""
        spans, n = list(pairwise((fmpq(0), *route.ends))), self.system.dimension
        lengths = [end - begin for begin, end in spans]
        require(min(lengths) > 0, "the slabs do not follow each other")
        halves, noisy = Model.of([length / 2 for length in lengths], self.exact), self.reference.noisy
        gains = np.zeros((len(spans), n + 2, n + 2))
        gains[:, noisy] = unpack(route.gains, "<f4", gains[:, noisy].size).reshape(len(spans), len(noisy), -1)
        require(np.isfinite(gains).all(), "a gain is not a number")
        feedback = from_doubles(gains, self.exact)
        steps = halves[:, None, None]
        law = Law((self.linear[None] + feedback) * steps, self.noise[None] * steps, self.start)
        if not (chance := (1 - self._mishaps(law, route, earlier, lengths)).lower()) > 0:
            return arb(0)

        time = Model.of([(begin + end) / 2 for begin, end in spans], self.exact).placed(1, ORDER)
        known = Models(self.system, {n: time + halves.placed(1, ORDER, along=0)} | self.held)
        forms = {slot: self._form(poly) for slot, poly in self.price.forms.items()}
        forms |= {slot: feedback[:, row] for slot, row in enumerate(noisy, self.price.first_feedback)}
        means = Means(law, forms, known, self.price.size)
        parts = (means(poly) * halves.placed(1, ORDER) for poly in (self.price.main, self.price.doubt))
        distance = sum((root(_integral(part)) for part in parts), arb(0))
        entropy = -sum((p * p.log() for p in (chance, 1 - chance) if not p.is_zero()), arb(0))
        bound = (-(distance * distance / 2 + entropy) / chance).exp()
        return bound.lower() if bound > 0 else arb(0)

    def _mishaps(self, law: Law, route: Route, earlier: tuple[Route, ...], lengths: list[Rational]) -> arb:
        """At least the steered chance of leaving the corridor, missing the piece, or being counted before."""
        target = self.pieces[route.piece]
        total = sum((Chances(law, self._form(-poly)).at_end() for poly in target), arb(0))
        for guard in self.corridor.guards(target):
            noise = constant_term(self.system.covariation(guard, guard))
            total += Chances(law, self._form(-guard)).ever(lengths, noise)
        for piece in {other.piece for other in earlier}:
            require(self.pieces[piece], "a piece that is all of space takes one route")
            chances = Chances(law, self._form(self.pieces[piece][0]))
            for other in (other for other in earlier if other.piece == piece):
                total += chances.within(bisect_left(route.ends, other.ends[-1]))
        return total.min(arb(1)).max(arb(2) ** -60)

    def _form(self, poly: Poly) -> Model:
        require(is_affine(self.system, poly), "a side of the unsafe set is not flat")
        slopes = [constant_term(poly.derivative(axis)) for axis in range(self.system.dimension + 1)]
        return self._numbers([[*slopes, constant_term(poly)]])

    def _numbers(self, rows: list[list[Rational]]) -> Model:
        flat = Model.of([entry for row in rows for entry in row], self.exact)
        return Model(flat.coefficients.reshape(len(rows), -1), flat.error.reshape(len(rows), -1), 0)

    def _limit_work(self, routes: tuple[Route, ...]) -> None:
        size, terms, work = self.system.dimension + 2, len(self.price.main) + len(self.price.doubt), 0
        for route in routes:
            slabs, target = len(route.ends), self.pieces[route.piece]
            require(slabs * size**2 <= MAX_ENTRIES, "a route has too many slabs for so many states")
            forms = len(self.corridor.guards(target)) + len(target) + len(self.pieces)
            work += slabs * (20 * size**3 + forms * (100 * size**2 + 10_000)) + terms * (slabs + 300) * 2_000
        require(work <= MAX_WORK, f"its check would take over {MAX_WORK:.0e} multiplications")


def _stacked(constants: list[Model], *shape: int) -> Model:
    centres = np.concatenate([each.centre for each in constants])
    errors = np.concatenate([each.swing.size + each.error for each in constants])
    return Model(centres.reshape(shape), padded(errors).reshape(shape), 0)


def _integral(model: Model) -> arb:
    """At least the sum, over the slabs, of the integrals from -1 to 1."""
    total = 2 * sum(map(arb, model.error.tolist()), arb(0))
    for power in range(0, len(model.coefficients), 2):
        total += sum(map(arb, model.coefficients[power].tolist()), arb(0)) * 2 / (power + 1)
    require(total.is_finite(), "the price overflows")
    return total
