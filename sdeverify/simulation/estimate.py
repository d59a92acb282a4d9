"""The result of a simulation, and its JSON form."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from sdeverify.core.version import VERSION


@dataclass(frozen=True)
class Estimate:
    """An estimate of the failure probability from one initial state. It is never a proof.

    `initial` is that state. It is None when `start` is "average", since each path then draws its own.
    """

    name: str
    estimate: float
    interval: tuple[float, float]
    confidence: float
    paths: int
    hits: int
    seed: int
    initial: Mapping[str, float] | None
    start: Literal["worst-found", "given", "average"]
    method: Literal["monte-carlo", "importance-sampling", "deterministic"]
    interval_method: Literal["exact-binomial", "importance-sampling-normal", "none"]
    scheme: str
    spec: str | None = None
    horizon: float | None = None
    cutoff: float | None = None  # the time at which an infinite horizon was cut off
    undecided: int = 0  # paths that were stopped early: at the cutoff, or when the work ran out
    effective_hits: float | None = None
    disturbances: Mapping[str, float] | Literal["greedy"] | None = None
    parameters: Mapping[str, str] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    seconds: float = field(default=0.0, compare=False)
    left_domain: float = 0.0  # the share of paths that ended by leaving it

    def to_json(self) -> dict[str, Any]:
        """The estimate as `sdeverify simulate` prints it."""
        disturbances = self.disturbances
        return {
            "format": 1,
            "name": self.name,
            "spec": self.spec,
            "estimate": self.estimate,
            "interval": list(self.interval),
            "confidence": self.confidence,
            "method": self.method,
            "interval_method": self.interval_method,
            "paths": self.paths,
            "hits": self.hits,
            "effective_hits": self.effective_hits,
            "seed": self.seed,
            "start": self.start,
            "initial": None if self.initial is None else dict(self.initial),
            "disturbances": dict(disturbances) if isinstance(disturbances, Mapping) else disturbances,
            "horizon": self.horizon,
            "cutoff": self.cutoff,
            "undecided": self.undecided,
            "left_domain": self.left_domain,
            "scheme": self.scheme,
            "parameters": dict(self.parameters),
            "notes": list(self.notes),
            "seconds": round(self.seconds, 3),
            "version": VERSION,
        }
