"""Reads a polynomial of a spec as a sum of states, disturbances and known signals of time."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

from flint import arb

from sdeverify.core.model.intervals import term_ball
from sdeverify.core.model.polynomial import Poly, terms
from sdeverify.core.model.system import Term
from sdeverify.core.proof.errors import Rejected, require

MAX_SIGNALS = 24
_MAX_DEGREE = 200


class Wave(NamedTuple):
    """t itself, or the sin, cos or exp of the argument of a term, which is affine in t."""

    function: str
    term: int = 0


Signal: TypeAlias = tuple[Wave, ...]  # a product, in order; the empty one is the constant 1
Affine: TypeAlias = dict[int | Signal, arb]  # the coefficient of each variable, by position, and each signal

_TIME = Wave("t")
_SLOPES = {"sin": ("cos", 1), "cos": ("sin", -1), "exp": ("exp", 1)}


class Expander:
    """For one ring: the states, time, any disturbances, then `ring_terms`."""

    def __init__(self, dimension: int, size: int, ring_terms: Sequence[Term]) -> None:
        self._first_term = size - len(ring_terms)
        self._constants: dict[int, arb] = {}
        self._waves = {dimension: _TIME}
        self._arguments: dict[int, tuple[arb, arb]] = {}  # the phase and the rate
        for slot, term in enumerate(ring_terms, self._first_term):
            argument = self.try_expand(term.argument) if term.function != "pi" else {}
            if argument is None:
                continue
            phase = argument.get((), arb(0))
            if set(argument) <= {()}:
                value = term_ball(term, phase)
                # The sign of zero is no constant: it may be any value at each moment.
                if value.is_finite() and not (term.function == "sign" and phase.contains(0)):
                    self._constants[slot] = value
            elif set(argument) <= {(), (_TIME,)} and term.function in _SLOPES:
                self._waves[slot] = Wave(term.function, slot)
                self._arguments[slot] = phase, argument[(_TIME,)]

    def try_expand(self, poly: Poly) -> Affine | None:
        """None unless the polynomial is affine in the variables, with constant coefficients."""
        total: Affine = defaultdict(arb)
        if poly.total_degree() > _MAX_DEGREE:
            return None
        for powers, coefficient in terms(poly):
            value, waves, variables = arb(coefficient), [], []
            for slot in (slot for slot, power in enumerate(powers) for _ in range(power)):
                if slot in self._constants:
                    value *= self._constants[slot]
                elif slot in self._waves:
                    waves.append(self._waves[slot])
                elif slot < self._first_term:
                    variables.append(slot)
                else:
                    return None
            if variables and len(variables) + len(waves) > 1:
                return None
            total[variables[0] if variables else tuple(sorted(waves))] += value
        return dict(total)

    def expand(self, poly: Poly, name: str) -> Affine:
        affine = self.try_expand(poly)
        if affine is None:
            raise Rejected(f"{name} is not affine with constant coefficients")
        return affine

    def constant(self, poly: Poly, name: str) -> arb:
        affine = self.try_expand(poly)
        if affine is None or not set(affine) <= {()}:
            raise Rejected(f"{name} is not constant")
        return affine.get((), arb(0))

    def signals(self, forms: Sequence[Affine]) -> list[Signal]:
        """Those of the forms, with all their derivatives, so that they solve a linear system of their own."""
        found: list[Signal] = list({key: 0 for form in forms for key in form if not isinstance(key, int)})
        for signal in found:
            require(len(found) <= MAX_SIGNALS, f"it takes over {MAX_SIGNALS} signals of time")
            found += [other for other in self.derivative(signal) if other not in found]
        return found

    def derivative(self, signal: Signal) -> dict[Signal, arb]:
        total: dict[Signal, arb] = defaultdict(arb)
        for index, wave in enumerate(signal):
            others = (*signal[:index], *signal[index + 1 :])
            if wave == _TIME:
                total[others] += 1
            else:
                function, sign = _SLOPES[wave.function]
                total[tuple(sorted((*others, Wave(function, wave.term))))] += (
                    sign * self._arguments[wave.term][1]
                )
        return total

    def initial_value(self, signal: Signal) -> arb:
        value = arb(1)
        for wave in signal:
            value *= 0 if wave == _TIME else getattr(self._arguments[wave.term][0], wave.function)()
        return value
