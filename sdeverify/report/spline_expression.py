"""A tensor-product spline in SymPy, with exact coefficients."""

import hashlib
import math
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any
from weakref import WeakValueDictionary

import numpy as np
import sympy
from flint import fmpq, fmpq_poly

from sdeverify.core.model.polynomial import Rational, rational
from sdeverify.numeric.evaluation import Floats

MOST_SPELT_OUT = 200  # coefficients of all pieces together; SymPy takes seconds to differentiate more

_functions: WeakValueDictionary[str, Any] = WeakValueDictionary()


@dataclass(frozen=True)
class Axis:
    """B-splines of a degree. `knots` repeats each knot as often as it counts."""

    knots: tuple[Rational, ...]
    degree: int

    @classmethod
    def clamped(cls, breaks: Sequence[Rational], degree: int, repeats: int = 1) -> "Axis":
        inner = [knot for knot in breaks[1:-1] for _ in range(repeats)]
        return cls((*[breaks[0]] * (degree + 1), *inner, *[breaks[-1]] * (degree + 1)), degree)

    @cached_property
    def cells(self) -> list[int]:
        """Each by the index of the knot at its lower end."""
        return [index for index in range(len(self.knots) - 1) if self.knots[index] < self.knots[index + 1]]

    def cell_of(self, value: Rational) -> int:
        return min(max(bisect_left(self.knots, value) - 1, self.cells[0]), self.cells[-1])

    def basis(self, cell: int) -> list[Any]:
        """The polynomials that are not zero on a cell, by the recurrence of Cox and de Boor."""
        x, knots, polys = fmpq_poly([0, 1]), self.knots, [fmpq_poly([1])]
        for degree in range(1, self.degree + 1):
            raised = [fmpq_poly([0]) for _ in range(degree + 1)]
            for k, poly in enumerate(polys):
                low, high = knots[cell - degree + 1 + k], knots[cell + 1 + k]
                raised[k] += poly * (high - x) / (high - low)
                raised[k + 1] += poly * (x - low) / (high - low)
            polys = raised
        return polys


@dataclass(frozen=True, eq=False)
class TensorSpline:
    axes: tuple[Axis, ...]
    coefficients: Floats

    def expression(self, arguments: Sequence[Any]) -> Any:
        """Outside its box it goes on as in the nearest cell."""
        orders = (0,) * len(self.axes)
        if math.prod(len(axis.cells) * (axis.degree + 1) for axis in self.axes) <= MOST_SPELT_OUT:
            return self.piecewise(arguments, orders)
        return _function(self, orders)(*arguments)

    def piecewise(self, arguments: Sequence[Any], orders: tuple[int, ...]) -> Any:
        """The cells come in order, so the upper ends alone tell them apart."""
        pieces = []
        for cells in product(*(axis.cells for axis in self.axes)):
            places = list(zip(self.axes, cells, arguments, strict=True))
            ends = [x <= _number(axis.knots[cell + 1]) for axis, cell, x in places if cell != axis.cells[-1]]
            pieces.append((self._polynomial(cells, arguments, orders), sympy.And(*ends)))
        return sympy.Piecewise(*pieces)

    def value(self, point: Sequence[Rational], orders: tuple[int, ...]) -> Any:
        cells = tuple(axis.cell_of(x) for axis, x in zip(self.axes, point, strict=True))
        return self._polynomial(cells, list(map(_number, point)), orders)

    def values(self, points: Sequence[Any], orders: tuple[int, ...]) -> Any:
        from scipy.interpolate import NdBSpline

        knots = tuple(np.array([float(knot) for knot in axis.knots]) for axis in self.axes)
        spline = NdBSpline(knots, self.coefficients, tuple(axis.degree for axis in self.axes))
        return spline(np.stack(np.broadcast_arrays(*points), axis=-1).astype(float), nu=orders)[()]

    def _polynomial(self, cells: Sequence[int], arguments: Sequence[Any], orders: tuple[int, ...]) -> Any:
        """In powers of the distances from the cell's corner, which lose no digits in floating point."""
        window = tuple(
            slice(cell - axis.degree, cell + 1) for axis, cell in zip(self.axes, cells, strict=True)
        )
        table, shifts = np.vectorize(rational, otypes=[object])(self.coefficients[window]), []
        for axis, cell, x, order in zip(self.axes, cells, arguments, orders, strict=True):
            polys = [poly(fmpq_poly([axis.knots[cell], 1])) for poly in axis.basis(cell)]
            for _ in range(order):
                polys = [poly.derivative() for poly in polys]
            powers = np.array([[poly[k] for k in range(axis.degree + 1)] for poly in polys], dtype=object)
            table = np.tensordot(table, powers, (0, 0))
            shifts.append(x - _number(axis.knots[cell]))
        return sympy.Add(
            *(sympy.Mul(_number(c), *map(pow, shifts, powers)) for powers, c in np.ndenumerate(table) if c)
        )


def _function(spline: TensorSpline, orders: tuple[int, ...]) -> Any:
    """One of the spline's derivatives, as a function that evaluates itself at numbers."""

    def at_numbers(_: Any, *point: Any) -> Any:
        if not all(x.is_Rational or x.is_Float for x in point):
            return None
        value = spline.value([fmpq(*map(int, sympy.Rational(x).as_numer_denom())) for x in point], orders)
        return value if all(x.is_Rational for x in point) else value.evalf()

    def evaluated(self: Any, bits: int) -> Any:
        return at_numbers(None, *(x.evalf(bits // 3 + 5) for x in self.args)) if self.is_number else None

    def derivative(self: Any, argindex: int = 1) -> Any:
        raised = tuple(order + (axis == argindex - 1) for axis, order in enumerate(orders))
        return _function(spline, raised)(*self.args)

    members = {
        "nargs": len(orders),
        "is_real": True,
        "eval": classmethod(at_numbers),
        "fdiff": derivative,
        "_eval_evalf": evaluated,
        "_eval_rewrite_as_Piecewise": lambda _, *point, **hints: spline.piecewise(point, orders),
        "__reduce_ex__": lambda self, _: (_applied, (spline, orders, self.args)),
        "_imp_": staticmethod(lambda *point: spline.values(point, orders)),
    }
    # SymPy tells functions apart by name, and a barrier may hold several splines, or one of them twice.
    digest = hashlib.sha256(repr(spline.axes).encode() + spline.coefficients.tobytes()).hexdigest()[:12]
    name = f"spline_{digest}" + (f"_d{''.join(map(str, orders))}" if any(orders) else "")
    return _functions.setdefault(name, type(sympy.Function)(name, (sympy.Function,), members))


def _applied(spline: TensorSpline, orders: tuple[int, ...], arguments: Sequence[Any]) -> Any:
    """For pickle, which cannot find the function's class by its name."""
    return _function(spline, orders)(*arguments)


def _number(value: Rational) -> Any:
    return sympy.Rational(int(value.p), int(value.q))
