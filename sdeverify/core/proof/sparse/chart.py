"""A question in the coordinates of an ellipsoid, with time, disturbances and errors from -1 to 1."""

from collections.abc import Callable, Iterator

from flint import fmpq_mat

from sdeverify.core.model.boxes import WHOLE_LINE, finite, shrink
from sdeverify.core.model.intervals import Interval, hull, meet, polynomial_range
from sdeverify.core.model.polynomial import Poly, Rational, variables_of
from sdeverify.core.model.sets import Constraint, Region, inequalities
from sdeverify.core.model.system import System
from sdeverify.core.proof.errors import require
from sdeverify.core.proof.shared import arithmetic
from sdeverify.core.proof.shared.approximation import Approximation, check_approximation
from sdeverify.core.proof.shared.question import Question
from sdeverify.core.proof.shared.work import spend
from sdeverify.core.proof.sparse.certificate import Ellipsoid
from sdeverify.core.proof.sparse.places import Place, place_in_ball, span


class Chart:
    """While a path is running within the ellipsoid, u follows `system` for some values of the inputs.

    The question is one from `upper_question`. `approximate` is given each term's number and bounds on its
    argument. What it returns is checked.
    """

    def __init__(
        self,
        question: Question,
        ellipsoid: Ellipsoid,
        times: tuple[Rational, Rational],
        approximate: Callable[[int, Rational, Rational], Approximation],
    ) -> None:
        system, self.question = question.system, question
        n, variables = system.dimension, system.ring.gens()
        sizes = {len(ellipsoid.centre), len(ellipsoid.matrix), *map(len, ellipsoid.matrix)}
        require(sizes == {n} and 0 < ellipsoid.confined <= n, "ill-sized ellipsoid")
        self.ball, self.free = ellipsoid.confined, frozenset(range(ellipsoid.confined, n))
        self.inside = 1 - sum(u**2 for u in variables[: self.ball])

        spend(10 * n * n)
        zero = system.ring.constant(0)
        inverse = arithmetic.inverse(fmpq_mat([list(row) for row in ellipsoid.matrix])).tolist()
        offsets = [x - c for x, c in zip(variables, ellipsoid.centre, strict=False)]
        self.forms = [sum((a * x for a, x in zip(row, offsets, strict=True) if a), zero) for row in inverse]
        self.images = [
            sum((a * u for a, u in zip(row, variables, strict=False) if a), zero + centre)
            for row, centre in zip(ellipsoid.matrix, ellipsoid.centre, strict=True)
        ]
        for low, high in (times, *((d.low, d.high) for d in system.disturbances)):
            self.images.append((low + high) / 2 + (high - low) / 2 * variables[len(self.images)])
        self.images += variables[len(self.images) :]
        box = self._running_box() if system.terms else []
        self.approximations = tuple(self._replace_term(k, box, approximate) for k in range(len(system.terms)))

        drift = tuple(self.moved(arithmetic.generator(system, form)) for form in self.forms)
        self.system = System(drift, self._covariance(), disturbances=system.disturbances, terms=system.terms)
        is_driven = variables_of(self.system.coefficients()) & self.free
        require(not is_driven, "a coordinate that is not confined drives the system")

    def places(self, name: str, region: Region, *others: Poly) -> list[Place]:
        """The part of the region in the ellipsoid where the `others`, in u, are not negative."""
        first = tuple(map(Constraint, (self.inside, *others)))
        pieces = ((*first, *(Constraint(self.moved(c.poly), c.relation) for c in piece)) for piece in region)
        found = (place_in_ball(f"{name} {k}", piece, self.ball, self.free) for k, piece in enumerate(pieces))
        return [place for place in found if place]

    def starts(self, name: str, region: Region) -> Iterator[Place]:
        """Each piece in the coordinates of its own box, which must lie within the ellipsoid."""
        system = self.question.system
        variables, used = system.ring.gens(), variables_of(self.forms[: self.ball])
        for index, piece in enumerate(region):
            if (box := shrink((WHOLE_LINE,) * len(variables), piece)) is None:
                continue
            free = frozenset(axis for axis, ends in enumerate(box) if None in ends)
            require(not free & used, "the initial set is not bounded")
            x = list(variables)
            for axis in set(range(len(x))) - free:
                low, high = finite(box[axis])
                x[axis] = (low + high) / 2 + (high - low) / 2 * variables[axis]
            images = (*(arithmetic.composed(form, x) for form in self.forms), *variables[system.dimension :])
            room, _ = span(arithmetic.composed(self.inside, images), 0, free)
            require(room > 0, "a start is outside the ellipsoid")
            constraints = tuple(arithmetic.composed(c.poly, x) for c in inequalities(piece))
            yield Place(f"{name} {index}", images, constraints, 0, free)

    def moved(self, poly: Poly) -> Poly:
        return arithmetic.composed(poly, self.images)

    def _covariance(self) -> tuple[tuple[Poly, ...], ...]:
        system = self.question.system
        noisy = [{j for j, entry in enumerate(row) if not entry.is_zero()} for row in system.covariance]
        axes = [variables_of([form]) for form in self.forms]
        return tuple(
            tuple(
                self.moved(arithmetic.covariation(system, f, g))
                if coupled & theirs
                else system.ring.constant(0)
                for g, theirs in zip(self.forms, axes, strict=True)
            )
            for f, coupled in zip(
                self.forms, (set().union(*(noisy[i] for i in own)) for own in axes), strict=True
            )
        )

    def _running_box(self) -> list[Interval]:
        """Around the running set within the ellipsoid, in the spec's variables up to the terms."""
        spans = tuple(
            WHOLE_LINE if variables_of([image]) & self.free else span(image, self.ball, self.free)
            for image in self.images[: len(self.images) - len(self.question.system.terms)]
        )
        spend(sum(50 * len(piece) for piece in self.question.running))
        boxes = [box for piece in self.question.running if (box := shrink(spans, piece))]
        require(boxes, "the ellipsoid misses the running set")
        return list(map(hull, zip(*boxes, strict=True)))

    def _replace_term(
        self, index: int, box: list[Interval], approximate: Callable[[int, Rational, Rational], Approximation]
    ) -> Approximation:
        """Adds the term to `box`. From here on its variable stands for its error, from -1 to 1."""
        term, slot = self.question.system.terms[index], len(box)
        argument = self.moved(term.argument)
        low, high = finite(meet(span(argument, self.ball, self.free), polynomial_range(term.argument, box)))
        require(low <= high, "the ellipsoid misses the running set")
        found = approximate(index, low, high)
        require(found.low <= low and high <= found.high, f"the argument of {term.text} leaves its range")
        check_approximation(term, found)
        self.images[slot] = arithmetic.composed(found.poly, [argument]) + found.error * self.images[slot]
        box.append(span(self.images[slot], self.ball, self.free))
        return found
