"""The relative entropy of a steered law: the mean square of its drift's distance from the system's."""

from collections import defaultdict
from collections.abc import Mapping

from flint import fmpq

from sdeverify.core.model.polynomial import Exponents, Poly, Rational, ring, terms
from sdeverify.core.model.terms import numbered_terms
from sdeverify.core.proof.errors import require
from sdeverify.core.proof.shared.approximation import Approximation
from sdeverify.core.proof.shared.arithmetic import composed, times, total
from sdeverify.core.proof.shared.functions import Models
from sdeverify.core.proof.shared.taylor import Model
from sdeverify.core.proof.steering.corridor import is_affine
from sdeverify.core.proof.steering.law import Law
from sdeverify.core.proof.steering.reference import Reference

MAX_MOMENTS = 20_000  # for one route
MAX_DEGREE = 60


class Price:
    """Within the corridor, the distance is at most the root of `main` plus the root of `doubt`.

    Their variables are the system's, then each term's error, then each feedback. The slot of a term in
    `forms` stands for that form, which is its argument on a scale from -1 to 1.
    """

    def __init__(self, reference: Reference, approximations: Mapping[int, Approximation]) -> None:
        system = reference.system
        self.size, count = system.ring.nvars(), len(system.terms)
        self.ring, self.first_feedback = ring(self.size + count + len(reference.noisy)), self.size + count
        x = self.ring.gens()
        self.forms = dict(enumerate(system.ring.gens()[: system.dimension]))
        images = list(x[: self.size])
        for slot, found in approximations.items():
            argument = numbered_terms(system)[slot].argument
            if is_affine(system, argument):
                middle, half = (found.high + found.low) / 2, (found.high - found.low) / 2
                self.forms[slot], image = (argument - middle) / half, middle + half * x[slot]
            else:
                image = composed(argument, images)
            images[slot] = composed(found.poly, [image]) + found.error * x[slot + count]

        gaps, doubts = [], []
        for row, (rest, weights) in enumerate(zip(reference.rest, reference.weights, strict=True)):
            plain, *uncertain = self._by_errors(composed(rest, images))
            gaps.append(plain - x[self.first_feedback + row])
            # By Cauchy and Schwarz, twice: over the rows, and over the errors within one.
            doubts += [times(part, part) * len(uncertain) * sum(map(abs, weights)) for part in uncertain]
        pairs = (
            (i, j, w) for i, row in enumerate(reference.weights) for j, w in enumerate(row[: i + 1]) if w
        )
        self.main = total([times(gaps[i], gaps[j]) * w * (1 + (i != j)) for i, j, w in pairs], self.ring)
        self.doubt = total(doubts, self.ring)
        degree = max(self.main.total_degree(), self.doubt.total_degree())
        require(degree <= MAX_DEGREE, f"the square of the drift has a degree over {MAX_DEGREE}")

    def _by_errors(self, poly: Poly) -> list[Poly]:
        """The factor of each monomial in the errors, which are at most 1 in size. That of 1 comes first."""
        span, none = slice(self.size, self.first_feedback), (0,) * (self.first_feedback - self.size)
        found: dict[Exponents, dict[Exponents, Rational]] = defaultdict(dict, {none: {}})
        for powers, value in terms(poly):
            found[powers[span]][powers[: span.start] + none + powers[span.stop :]] = value
        return [self.ring.from_dict(part) for part in found.values()]


class Means:
    """Of polynomials in Gaussian `forms`, by slot, whose other variables are `known` functions of time."""

    def __init__(self, law: Law, forms: Mapping[int, Model], known: Models, size: int) -> None:
        self.law, self.forms, self.known, self.size = law, forms, known, size
        self._moments: dict[tuple[int, ...], Model] = {(): known.one}
        self._covariances: dict[tuple[int, int], Model] = {}

    def __call__(self, poly: Poly) -> Model:
        factors: dict[tuple[int, ...], dict[Exponents, Rational]] = defaultdict(dict)
        for powers, value in terms(poly):
            slots = tuple(slot for slot, k in enumerate(powers) if k and slot in self.forms for _ in range(k))
            factors[slots][
                tuple(k * (slot not in self.forms) for slot, k in enumerate(powers[: self.size]))
            ] = value
        result = self.known.one.number(fmpq(0))
        for slots, part in factors.items():
            factor = ring(self.size).from_dict(part)
            result += self.known(factor) * self._moment(slots)
            require(not self.known.is_undefined([factor]).any(), "a function of time may be undefined")
        return result

    def _moment(self, slots: tuple[int, ...]) -> Model:
        """By Stein's lemma, E x f = E x E f + the sum of Cov(x, y) E df/dy."""
        if slots not in self._moments:
            require(len(self._moments) < MAX_MOMENTS, f"the drift takes over {MAX_MOMENTS} moments")
            last, rest = slots[-1], slots[:-1]
            found = self._moment(slots[-1:]) * self._moment(rest) if rest else self.law.mean(self.forms[last])
            for other in set(rest):
                fewer = rest[: rest.index(other)] + rest[rest.index(other) + 1 :]
                found += found.number(rest.count(other)) * self._covariance(other, last) * self._moment(fewer)
            self._moments[slots] = found
        return self._moments[slots]

    def _covariance(self, i: int, j: int) -> Model:
        if (i, j) not in self._covariances:
            product = self.law.product(self.forms[i], self.forms[j])
            self._covariances[i, j] = product - self._moment((i,)) * self._moment((j,))
        return self._covariances[i, j]
