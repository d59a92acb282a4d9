"""Exact arithmetic on polynomials in which each non-polynomial quantity is one more variable, an atom.

Products are kept in a normal form: no square root or absolute value has a power above one, and no monomial
has two roots of integers or two real powers of one base. That makes roots cancel in sigma sigma^T.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from itertools import combinations
from math import gcd, isqrt, lcm

from flint import arb, fmpq

from sdeverify.core.model.intervals import polynomial_ball, term_ball
from sdeverify.core.model.polynomial import Poly, Rational, monomials, ring
from sdeverify.core.model.system import Function, Term
from sdeverify.core.spec import limits
from sdeverify.core.spec.errors import Refusal, quoted

_LARGEST = fmpq(10) ** limits.MAX_MAGNITUDE
_LONGEST = 10**limits.MAX_DIGITS
_ODD = ("sin", "tanh", "asin", "atan", "erf")
_EXACT_VALUES = {(name, 0): 0 for name in _ODD} | {
    ("cos", 0): 1,
    ("exp", 0): 1,
    ("log", 1): 0,
    ("acos", 1): 0,
}
_ROOTS = ("sqrt", "abs", "power")


def rational_value(poly: Poly) -> Rational | None:
    if poly.is_zero():
        return fmpq(0)
    return poly.leading_coefficient() if poly.is_constant() else None


class Algebra:
    """One spec's ring: its named variables first, then room for the atoms in the order they are met."""

    def __init__(self, names: Sequence[str], ranged: Sequence[str] = ()) -> None:
        self.names = tuple(names)
        self.ranged = ranged  # the names that are parameters with a range
        self.ring = ring(len(names) + limits.MAX_TERMS)
        self.atoms: dict[int, Term] = {}
        self._squares: dict[int, Poly] = {}  # of each square root and absolute value
        self.constants: dict[int, arb] = {}  # the value of each atom that depends on no variable
        self.budget = limits.Budget()

    def number(self, value: Rational | int) -> Poly:
        return self.ring.constant(value)

    def used(self, poly: Poly) -> list[int]:
        """The positions of the variables and atoms that appear in `poly`."""
        if poly.is_constant():
            return []
        self.budget.spend(20)
        degrees = poly.degrees()[: len(self.names) + len(self.atoms)]
        return [index for index, degree in enumerate(degrees) if degree > 0]

    def reached(self, polys: Iterable[Poly]) -> set[int]:
        """As `used`, but also through the arguments of atoms."""
        found = {index for poly in polys for index in self.used(poly)}
        for index in reversed(self.atoms):
            if index in found:
                found.update(self.used(self.atoms[index].argument))
        return found

    def roots_in(self, poly: Poly) -> list[int]:
        if not self.atoms:
            return []
        return [i for i in self.used(poly) if i in self.atoms and self.atoms[i].function in _ROOTS]

    def ball(self, poly: Poly) -> arb | None:
        """An enclosure of `poly` if it is a constant, rational or not."""
        if any(index not in self.constants for index in self.used(poly)):
            return None
        self.budget.spend((50 + int(poly.total_degree())) * len(poly))
        return polynomial_ball(monomials(poly), self.constants)

    def known_sign(self, poly: Poly) -> int | None:
        """The sign of `poly` if it is a constant whose sign can be told."""
        if (value := rational_value(poly)) is not None:
            return int(value > 0) - int(value < 0)
        ball = self.ball(poly) if self.constants else None
        return None if ball is None else 1 if ball > 0 else -1 if ball < 0 else None

    def export(
        self, leading: Iterable[int], polys: Iterable[Poly]
    ) -> tuple[Callable[[Poly], Poly], tuple[Term, ...]]:
        """The map into a ring of the `leading` variables and the atoms that `polys` use, and those atoms."""
        kept = sorted(self.reached(polys) & self.atoms.keys()) if self.atoms else []
        positions = {old: new for new, old in enumerate([*leading, *kept])}
        target = ring(len(positions))

        def move(poly: Poly) -> Poly:
            if poly.is_constant():
                return target.constant(poly.leading_coefficient() if poly else 0)
            return poly.project_to_context(target, mapping=positions)

        return move, tuple(replace(self.atoms[i], argument=move(self.atoms[i].argument)) for i in kept)

    def add(self, polys: Sequence[Poly]) -> Poly:
        if len(polys) < 2:
            return polys[0] if polys else self.number(0)
        half = len(polys) // 2  # by halves, so that a long sum is not checked over and over
        return self.checked(self.add(polys[:half]) + self.add(polys[half:]))

    def multiply(self, left: Poly, right: Poly) -> Poly:
        product = self._expand(left, right)
        if left.is_constant() or right.is_constant():
            return product
        return self._normal_form(product)

    def power(self, base: Poly, exponent: int) -> Poly:
        if exponent < 0:
            return self.reciprocal(self.power(base, -exponent))
        if exponent < 2:
            return base if exponent else self.number(1)
        half = self.power(base, exponent // 2)
        square = self.multiply(half, half)
        return self.multiply(square, base) if exponent % 2 else square

    def reciprocal(self, poly: Poly) -> Poly:
        if poly.is_zero():
            raise Refusal("division by zero")
        if (value := rational_value(poly)) is not None:
            return self.checked(self.number(1 / value))
        for index in reversed(self.roots_in(poly)):
            root = self.ring.gen(index)
            if self.atoms[index].function == "sqrt" and (poly % root).is_zero():
                # 1/(r q) = r/(r^2 q) moves the root up, where it can cancel.
                return self.multiply(root, self.reciprocal(self.multiply(poly, root)))
        if known := self._multiple_of_known("reciprocal", poly, any_sign=True):
            return self.checked(known[0] / known[1])
        return self._atom("reciprocal", poly)

    def sqrt(self, poly: Poly) -> Poly:
        if (value := rational_value(poly)) is not None:
            if value < 0:
                raise Refusal(f"the square root of a negative number, {quoted(str(value))}")
            return self._integer_root(int(value.p * value.q)) / value.q
        if known := self._multiple_of_known("sqrt", poly, any_sign=False):
            return self.multiply(known[0], self.sqrt(self.number(known[1])))
        return self._atom("sqrt", poly, square=poly)

    def absolute(self, poly: Poly) -> Poly:
        if (ball := self.ball(poly)) is not None:
            if ball >= 0 or ball <= 0:
                return poly if ball >= 0 else -poly
            raise Refusal(f"cannot tell the sign of {quoted(self.show(poly))}")
        if known := self._multiple_of_known("abs", poly, any_sign=True):
            return self.checked(known[0] * abs(known[1]))
        return self._atom("abs", poly, square=self.multiply(poly, poly))

    def sign(self, poly: Poly) -> Poly:
        if (known_sign := self.known_sign(poly)) is not None:
            return self.number(known_sign)
        if known := self._multiple_of_known("sign", poly, any_sign=True):
            return known[0] if known[1] > 0 else -known[0]
        return self._atom("sign", poly)

    def real_power(self, base: Poly, exponent: Rational) -> Poly:
        if exponent.q <= 2:
            whole = self.power(base, int(exponent.floor()))
            return whole if exponent.q == 1 else self.multiply(whole, self.sqrt(base))
        if (value := rational_value(base)) is not None and value >= 0:
            degree = min(int(exponent.q), 10 * limits.MAX_DIGITS)  # past this, only 0 and 1 have such a root
            if (root := fmpq(value.p.root(degree), value.q.root(degree))) ** degree == value:
                return self.power(
                    self.number(root),
                    int(exponent.p) if root.height_bits() > 1 else -1 if exponent < 0 else 1,
                )
        return self._atom("power", base, exponent=exponent)

    def apply(self, function: Function, poly: Poly, exponent: Rational | None = None) -> Poly:
        """Any function that a term can have. `pi` takes zero for its argument."""
        special = {"sqrt": self.sqrt, "abs": self.absolute, "sign": self.sign, "reciprocal": self.reciprocal}
        if function in special:
            return special[function](poly)
        if exponent is not None:
            return self.real_power(poly, exponent)
        for (name, argument), value in _EXACT_VALUES.items():
            if name == function and poly == argument:
                return self.number(value)
        if function in (*_ODD, "cos") and (mirror := self._known(function, -poly)) is not None:
            return mirror if function == "cos" else -mirror
        return self._atom(function, poly)

    def at_zero(self, poly: Poly, variable: int) -> Poly:
        """`poly` where one variable is zero, within its atoms too."""
        images = {variable: self.number(0)}

        def image(poly: Poly) -> Poly:
            parts = []
            for value, powers in monomials(poly):
                parts.append(self.number(value))
                for index, power in powers:
                    factor = images.get(index, self.ring.gen(index))
                    parts[-1] = self.multiply(parts[-1], self.power(factor, power))
            return self.add(parts)

        if variable not in (reached := self.reached([poly])):
            return poly
        for index in sorted(reached & self.atoms.keys()):
            atom = self.atoms[index]
            images[index] = self.apply(atom.function, image(atom.argument), atom.exponent)
        return image(poly)

    def checked(self, poly: Poly) -> Poly:
        """`poly`, if it is within the limits. Every result passes here before it is used again."""
        if len(poly) > limits.MAX_MONOMIALS:
            raise Refusal(f"expanded, this has more than the limit of {limits.MAX_MONOMIALS:,} terms")
        self.budget.spend(5 + 3 * len(poly))
        denominator = 1
        for value in poly.coeffs():
            denominator = lcm(denominator, int(value.q))
            if abs(value) > _LARGEST:
                raise Refusal(f"a number here is larger than the limit of 1e{limits.MAX_MAGNITUDE}")
            if denominator > _LONGEST or abs(int(value.p)) > _LONGEST:
                raise Refusal(f"a number here has more than the limit of {limits.MAX_DIGITS:,} digits")
        return poly

    def show(self, poly: Poly) -> str:
        """`poly` as a user would write it; cut short if it is long."""
        text = ""
        for position in range(min(len(poly), 20)):
            value, powers = poly.coefficient(position), poly.monomial(position)
            factors = [self._show_power(index, power) for index, power in enumerate(powers) if power]
            if abs(value.p) != 1 or not factors:
                factors.insert(0, str(abs(value.p)))
            sign = (" - " if value < 0 else " + ") if position else ("-" if value < 0 else "")
            text += sign + "*".join(factors).replace("*1/", "/") + (f"/{value.q}" if value.q != 1 else "")
        if poly.is_constant() or (len(poly) <= 20 and len(text) <= 200):
            return text or "0"
        return text[:200] + "..."

    def _show_power(self, index: int, power: int) -> str:
        name = self.atoms[index].text if index in self.atoms else self.names[index]
        if power == 1:
            return name
        is_call = index not in self.atoms or self.atoms[index].function not in ("reciprocal", "power")
        return f"{name}^{power}" if is_call else f"({name})^{power}"

    def _expand(self, left: Poly, right: Poly) -> Poly:
        products = len(left) * len(right)
        if products > limits.MAX_PRODUCTS:
            raise Refusal(f"expanding this takes more than the limit of {limits.MAX_PRODUCTS:,} terms")
        if left.total_degree() + right.total_degree() > limits.MAX_DEGREE:
            raise Refusal(f"the degree of this is past the limit of {limits.MAX_DEGREE}")
        self.budget.spend(4 + 2 * products)
        return self.checked(left * right)

    def _normal_form(self, poly: Poly) -> Poly:
        while rewrite := self._rewrite(poly):
            rest, quotient, replacement = rewrite
            poly = self.checked(rest + self._expand(quotient, replacement))
        return poly

    def _rewrite(self, poly: Poly) -> tuple[Poly, Poly, Poly] | None:
        """`poly` as rest + quotient * (a product of two roots), with what that product equals."""
        roots = self.roots_in(poly)
        integers = [
            i for i in roots if self.atoms[i].function == "sqrt" and self.atoms[i].argument.is_constant()
        ]
        pairs = [(index, index) for index in reversed(roots)]
        pairs += [(i, j) for i in integers for j in integers if i < j]
        if any(self.atoms[index].function == "power" for index in roots):
            self.budget.spend(len(roots) ** 2)
            pairs += [(i, j) for i, j in combinations(roots, 2) if self._summed_exponent(i, j) is not None]
        for i, j in pairs:
            self.budget.spend(5 + len(poly))
            quotient, rest = divmod(poly, self.ring.gen(i) * self.ring.gen(j))
            if quotient.is_zero():
                continue
            if (exponent := self._summed_exponent(i, j)) is not None:
                return rest, quotient, self.real_power(self.atoms[i].argument, exponent)
            if i == j:
                return rest, quotient, self._squares[i]
            a, b = (int(self.atoms[index].argument.leading_coefficient().p) for index in (i, j))
            return rest, quotient, gcd(a, b) * self._integer_root(a * b // gcd(a, b) ** 2)
        return None

    def _summed_exponent(self, i: int, j: int) -> Rational | None:
        """The exponent of the product of a real power with a power or the square root of the same base."""
        first, second = self.atoms[i], self.atoms[j]
        if {first.function, second.function} - {"sqrt"} != {"power"} or first.argument != second.argument:
            return None
        return (first.exponent or fmpq(1, 2)) + (second.exponent or fmpq(1, 2))

    def _integer_root(self, square: int) -> Poly:
        # A large square factor may stay under the root. That costs a cancellation at worst.
        outside = 1
        divisors = range(2, min(isqrt(square), 1000) + 1)
        self.budget.spend(len(divisors) * (1 + square.bit_length() // 500) // 8)
        for divisor in divisors:
            while square % divisor**2 == 0:
                square //= divisor**2
                outside *= divisor
        if isqrt(square) ** 2 == square:
            return self.number(outside * isqrt(square))
        radicand = self.number(square)
        return outside * self._atom("sqrt", radicand, square=radicand)

    def _known(self, function: str, argument: Poly, exponent: Rational | None = None) -> Poly | None:
        self.budget.spend(len(self.atoms))
        for index, atom in self.atoms.items():
            if atom.function == function and atom.argument == argument and atom.exponent == exponent:
                return self.ring.gen(index)
        return None

    def _multiple_of_known(self, function: str, poly: Poly, any_sign: bool) -> tuple[Poly, Rational] | None:
        """An atom of this function, and the ratio of `poly` to its argument, if that is a number."""
        for index, atom in self.atoms.items():
            if atom.function == function and len(atom.argument) == len(poly):
                self.budget.spend(5 + len(poly))
                ratio = poly.leading_coefficient() / atom.argument.leading_coefficient()
                if (any_sign or ratio > 0) and atom.argument * ratio == poly:
                    return self.ring.gen(index), ratio
        return None

    def _atom(
        self, function: Function, argument: Poly, square: Poly | None = None, exponent: Rational | None = None
    ) -> Poly:
        if (known := self._known(function, argument, exponent)) is not None:
            return known
        if len(self.atoms) == limits.MAX_TERMS:
            raise Refusal(f"the spec has more than the limit of {limits.MAX_TERMS} non-polynomial terms")
        if exponent is not None and abs(exponent) > limits.MAX_DEGREE:
            raise Refusal(f"the degree of this is past the limit of {limits.MAX_DEGREE}")
        index, shown = len(self.names) + len(self.atoms), self.show(argument)
        base = shown if shown.isalnum() else f"({shown})"
        texts = {"pi": "pi", "reciprocal": f"1/({shown})", "power": f"{base}^({exponent})"}
        atom = Term(function, argument, texts.get(function, f"{function}({shown})"), exponent)
        if (ball := self.ball(argument)) is not None:
            value = term_ball(atom, ball)
            if not value.is_finite():
                raise Refusal(f"{quoted(atom.text)} is not a real number, or is too close to not being one")
            if not abs(value) < arb(_LARGEST):
                raise Refusal(f"{quoted(atom.text)} is larger than the limit of 1e{limits.MAX_MAGNITUDE}")
            self.constants[index] = value
        self.atoms[index] = atom
        if square is not None:
            self._squares[index] = square
        return self.ring.gen(index)
