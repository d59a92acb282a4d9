"""What one attempt looks for, and the setup that it looks in."""

from dataclasses import dataclass

from flint import fmpq

from sdeverify.core.model.polynomial import Rational
from sdeverify.core.model.problem import Problem
from sdeverify.core.proof.shared.question import Question
from sdeverify.core.proof.sos.certificate import Contact, Grid, Template, View
from sdeverify.engines.sos.equilibria import Equilibrium
from sdeverify.engines.sos.programs.bases import Caps
from sdeverify.engines.sos.programs.program import Floats


@dataclass(frozen=True)
class Setup:
    """A question as its view shows it. `scales` give each state a typical centre and length.

    `usual` is the box that the pilot's paths keep to, and `lifetime` how long they run. `visited` has
    states and times, a row each, along the paths that should keep the barrier low.
    """

    problem: Problem
    view: View
    question: Question
    equilibria: tuple[Equilibrium, ...]
    scales: tuple[tuple[Rational, Rational], ...]
    usual: tuple[tuple[float, float], ...]
    visited: Floats
    lifetime: float
    time_scale: float
    risk: float


@dataclass(frozen=True)
class Ansatz:
    """A space of barriers, and the few numbers that must be fixed for the search in it to be convex.

    `risk` is a guess at the bound, which scales the margins. `shift` weighs a floor against the start, and
    `leak_share` is the part of the bound that the leak may take. At an equilibrium the barrier vanishes to
    at least `order`. With `presses_visited` the barrier is also pressed down along the setup's visited.
    """

    template: Template
    grid: Grid
    caps: Caps
    risk: float = 0.1
    exponent: Rational = fmpq(1)
    rate: Rational = fmpq(0)
    shift: float = 0.0
    leak_rate: Rational = fmpq(0)
    leak_share: float = 0.5
    jump_rise: Rational = fmpq(1)
    tangent: tuple[Rational, ...] = ()
    margin: float = 1e-4
    order: int = 0
    contact: Contact | None = None
    presses_visited: bool = False
    noise_ceiling: bool = False

    def __str__(self) -> str:
        counts = [len(axis) - 1 for axis in self.grid.knots]
        cells = "1 cell" if max(counts) == 1 else "x".join(map(str, counts)) + " cells"
        power = f" {float(self.exponent):.3g}" if self.template == "power" else ""
        numbers = (("rate", self.rate), ("leak", self.leak_rate), ("until", self.grid.end_time))
        extras = "".join(f", {name} {float(value):.3g}" for name, value in numbers if value)
        return f"{self.template}{power}, degree {self.caps.total}, {cells}{extras}"
