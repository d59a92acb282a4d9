"""A jump diffusion in Ito form, and its generator."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

from sdeverify.core.model.polynomial import Poly, Rational, Ring, ring, substitute, variables_of

Function: TypeAlias = Literal[
    "sin", "cos", "exp", "tanh", "log", "sqrt", "reciprocal", "pi",
    "abs", "sign", "power", "asin", "acos", "atan", "erf",
]  # fmt: skip

LAWS = {
    "exponential": ("mean",),
    "normal": ("mean", "sd"),
    "uniform": ("low", "high"),
    "lognormal": ("mu", "sigma"),
    "gamma": ("shape", "scale"),
}


@dataclass(frozen=True)
class Disturbance:
    """An input that may vary in time, adversarially, within its range."""

    name: str
    low: Rational
    high: Rational


@dataclass(frozen=True)
class Term:
    """A non-polynomial quantity, `function(argument)`, that stands as one more variable.

    The argument may use states, time, disturbances, draws and earlier terms. `pi` ignores its argument.
    `power` raises an argument that is not negative to `exponent`. At zero, `sign` is any value from -1 to 1.
    """

    function: Function
    argument: Poly
    text: str
    exponent: Rational | None = None


@dataclass(frozen=True)
class Draw:
    """A number drawn anew at each jump of the one size that uses it.

    `parameters` are constants, rational or built from terms, in the order of `LAWS`.
    """

    name: str
    law: Literal["exponential", "normal", "uniform", "lognormal", "gamma"]
    parameters: tuple[Poly, ...]


@dataclass(frozen=True)
class Channel:
    """One independent noise, sqrt(weight) * direction * dW."""

    weight: Poly
    direction: tuple[Poly, ...]


@dataclass(frozen=True)
class Jump:
    """At this Poisson rate the state moves from x to x + size(x)."""

    rate: Poly
    size: tuple[Poly, ...]


@dataclass(frozen=True)
class System:
    """dx = drift dt + sigma dW + jumps, where sigma sigma^T is `covariance`.

    All polynomials share one ring. Its variables are the states, time, the disturbances, the draws and
    the terms, in that order. `channels`, where known, add up to the covariance; no check relies on that.
    """

    drift: tuple[Poly, ...]
    covariance: tuple[tuple[Poly, ...], ...]
    channels: tuple[Channel, ...] | None = None
    jumps: tuple[Jump, ...] = ()
    disturbances: tuple[Disturbance, ...] = ()
    terms: tuple[Term, ...] = ()
    draws: tuple[Draw, ...] = ()

    @property
    def dimension(self) -> int:
        """The number of states, which is also the position of time in the ring."""
        return len(self.drift)

    @property
    def ring(self) -> Ring:
        return ring(self.dimension + 1 + len(self.disturbances) + len(self.draws) + len(self.terms))

    @property
    def is_deterministic(self) -> bool:
        return not self.jumps and all(entry.is_zero() for row in self.covariance for entry in row)

    def coefficients(self) -> list[Poly]:
        jumps = [poly for jump in self.jumps for poly in (jump.rate, *jump.size)]
        return [*self.drift, *(entry for row in self.covariance for entry in row), *jumps]

    def mapped(self, change: Callable[[Poly], Poly]) -> "System":
        """With each of its polynomials changed."""

        def each(polys: Iterable[Poly]) -> tuple[Poly, ...]:
            return tuple(map(change, polys))

        return replace(
            self,
            drift=each(self.drift),
            covariance=tuple(map(each, self.covariance)),
            channels=self.channels
            and tuple(Channel(change(c.weight), each(c.direction)) for c in self.channels),
            jumps=tuple(Jump(change(jump.rate), each(jump.size)) for jump in self.jumps),
            terms=tuple(replace(term, argument=change(term.argument)) for term in self.terms),
            draws=tuple(replace(draw, parameters=each(draw.parameters)) for draw in self.draws),
        )

    def diffusion_generator(self, f: Poly) -> Poly:
        """df/dt + b . grad f + tr(a hess f) / 2: the generator without its jumps."""
        total = f.derivative(self.dimension)
        for i, (drift, row) in enumerate(zip(self.drift, self.covariance, strict=True)):
            slope = f.derivative(i)
            total += drift * slope
            for j, entry in enumerate(row):
                if not entry.is_zero():
                    total += entry * slope.derivative(j) / 2
        return total

    def covariation(self, f: Poly, g: Poly) -> Poly:
        """grad f^T a grad g."""
        total, others = self.ring.constant(0), sorted(variables_of([g]) & set(range(self.dimension)))
        for i in variables_of([f]) & set(range(self.dimension)):
            for j in others:
                if not self.covariance[i][j].is_zero():
                    total += self.covariance[i][j] * f.derivative(i) * g.derivative(j)
        return total

    def after(self, jump: Jump, f: Poly) -> Poly:
        """f at the state where the jump lands."""
        images = list(self.ring.gens())
        for i, size in enumerate(jump.size):
            images[i] += size
        return substitute(f, images)
