"""How the ends' costs come in at the horizon. A step there would leave a front that no mesh resolves."""

from dataclasses import dataclass

import numpy as np

from sdeverify.numeric.evaluation import Floats

REACH = 4  # spacings of the knots on each side of the horizon, beyond which a ramp is the step

# B-spline coefficients, from the knot -REACH on, of ramps that lie above the step. The first passes 1 at the
# horizon and overshoots, as Beurling's majorant does. That costs less than an even rise that is as smooth.
_OVERSHOOTING = (0, 0, 0.04, 0.43, 1.095, 1.19, 1.035, 1, 1, 1)
_RISING = (0, 0, 0.5, 1, 1, 1, 1, 1, 1, 1)


@dataclass(frozen=True)
class Ramp:
    """A cubic spline in the time that is left. It lies above the step at the horizon, or below it."""

    spacing: float
    is_above: bool
    overshoots: bool

    def __call__(self, left: Floats) -> Floats:
        near = np.minimum((left if self.is_above else -left) / self.spacing, REACH)
        values = _b_spline(near[:, None] - np.arange(-REACH, REACH + 2)) @ self._coefficients
        return np.asarray(values if self.is_above else 1 - values)

    @property
    def delay(self) -> float:
        """The area between it and the step, by which it moves the horizon."""
        return self.spacing * (sum(self._coefficients) - REACH - 1.5)

    @property
    def _coefficients(self) -> tuple[float, ...]:
        return _OVERSHOOTING if self.overshoots else _RISING


def _b_spline(x: Floats) -> Floats:
    return np.asarray((np.maximum(2 - abs(x), 0) ** 3 - 4 * np.maximum(1 - abs(x), 0) ** 3) / 6)
