"""What all attempts at one bound share, and what sets each apart."""

from dataclasses import dataclass

from sdeverify.core.model.polynomial import Rational
from sdeverify.core.proof.shared.question import Question
from sdeverify.engines.sos.sparse.spread import Spread
from sdeverify.engines.sos.sparse.symmetry import Parities


@dataclass(frozen=True)
class Setup:
    """`nearest` has the coordinates, those of the unsafe set first. Aligned ones are the states, rescaled."""

    question: Question
    spread: Spread
    parities: Parities
    nearest: list[int]
    is_aligned: bool
    is_guard: bool = False


@dataclass(frozen=True)
class Ansatz:
    """The slabs of time by their `ends`, the ellipsoid's `radius` in standard deviations, and the form of p.

    p has `degree` in the `core` coordinates nearest to the unsafe set. Otherwise it has the products of two
    that are within `reach` steps of each other, and the powers of each up to `own_degree`.
    """

    ends: tuple[Rational, ...]
    leak_rates: tuple[float, ...]
    radius: float
    time_degree: int = 0
    reach: int = 1
    core: int = 0
    own_degree: int = 2
    degree: int = 2
    term_degree: int = 3

    def __str__(self) -> str:
        core = f" and {self.degree} in {self.core} states" if self.degree > 2 else ""
        time = f"{len(self.ends)} x degree {self.time_degree} in time"
        region = f"radius {self.radius:.3g}, leak {self.leak_rates[0]:.3g}"
        return f"degree {self.own_degree}{core}, reach {self.reach}, {time}, {region}"
