"""What plain paths say of a case's risk. A bound is called wrong only if ever shorter steps all say so."""

from dataclasses import dataclass, field

import numpy as np
from scipy.special import betaincinv

from soak.case import Case, Truth
from soak.grammar.paths import FAILED, SAFE, Paths

STEPS = (250, 4000, 32_000)
PATHS = (3000, 3000, 1500)
TAIL = 1e-7
BIAS = 0.03  # of the risk, allowed for the time step


@dataclass(frozen=True)
class Simulated(Truth):
    """The interval is that of the longest steps, which miss some touches."""

    case: Case = field(repr=False)
    finer: dict[int, Truth] = field(default_factory=dict, repr=False, compare=False)

    @staticmethod
    def of(case: Case) -> "Simulated":
        first = _simulated(case, 0)
        return Simulated(first.low, first.high, case)

    def admits(self, lower: float, upper: float) -> bool:
        return super().admits(lower, upper) or any(
            self._at(level).admits(lower, upper) for level in range(1, len(STEPS))
        )

    def _at(self, level: int) -> Truth:
        if level not in self.finer:
            self.finer[level] = _simulated(self.case, level)
        return self.finer[level]


def _simulated(case: Case, level: int) -> Truth:
    """Paths that are lost or unfinished count for neither end."""
    fates = Paths(case, PATHS[level], STEPS[level], seed=level).run()
    low, safe = (_at_least(int(np.sum(fates == fate)), len(fates)) for fate in (FAILED, SAFE))
    # The worst start or disturbance may do worse than those that were tried.
    is_worst = (case.starts_at_a_point or case.uniform) and not (case.disturbances or case.parameters)
    return Truth(low * (1 - BIAS), 1 - safe * (1 - BIAS * (1 - safe)) if is_worst else 1.0)


def _at_least(count: int, paths: int) -> float:
    return float(betaincinv(count, paths - count + 1, TAIL)) if count else 0.0
