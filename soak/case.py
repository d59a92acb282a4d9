"""A model as text, with what is known of its probability of failure."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Any


@dataclass(frozen=True)
class Truth:
    """The probability is in this interval."""

    low: float
    high: float

    @staticmethod
    def exactly(value: float) -> "Truth":
        """From a closed form, which is good to the accuracy of floating point."""
        return Truth(value, value) if value in (0, 1) else Truth.around(value, 1e-9 * value)

    @staticmethod
    def around(value: float, error: float) -> "Truth":
        return Truth(max(float(value - error), 0.0), min(float(value + error), 1.0))

    def admits(self, lower: float, upper: float) -> bool:
        return lower <= self.high and self.low <= upper and lower <= upper

    def __str__(self) -> str:
        return f"[{self.low:.5g}, {self.high:.5g}]"


@dataclass(frozen=True)
class Jump:
    rate: str
    size: list[str]
    draw: dict[str, dict[str, Any]] = field(default_factory=dict)


@dataclass(frozen=True)
class Case:
    """Expressions are text that both a spec and Python can read, but for `^`.

    `start` gives the range of each variable, or after a change of coordinates of each of some expressions.
    """

    variables: list[str]
    drift: list[str]
    diffusion: list[list[str]]  # a row for each variable, which is empty if there is no noise
    start: dict[str, tuple[str, str]]
    truth: Truth
    unsafe: str | None = None
    domain: str | None = None
    goal: str | None = None
    horizon: Fraction | None = None
    jumps: list[Jump] = field(default_factory=list)
    disturbances: dict[str, list[float]] = field(default_factory=dict)
    parameters: dict[str, Any] = field(default_factory=dict)
    uniform: bool = False
    stratonovich: bool = False
    rewritten: dict[str, Any] = field(default_factory=dict)  # keys of the spec, in another spelling

    @property
    def starts_at_a_point(self) -> bool:
        return all(low == high for low, high in self.start.values())

    def substituted(self, images: Mapping[str, str]) -> "Case":
        """With names replaced in the dynamics and the sets, though not in the start."""

        def new(text: str) -> str:
            return substitute(text, images)

        return replace(
            self,
            drift=list(map(new, self.drift)),
            diffusion=[list(map(new, row)) for row in self.diffusion],
            jumps=[replace(jump, rate=new(jump.rate), size=list(map(new, jump.size))) for jump in self.jumps],
            unsafe=self.unsafe and new(self.unsafe),
            domain=self.domain and new(self.domain),
            goal=self.goal and new(self.goal),
        )

    def spec(self) -> dict[str, Any]:
        initial: Any = {name: low if low == high else [low, high] for name, (low, high) in self.start.items()}
        if set(self.start) != set(self.variables):
            initial = [f"{a} <= {e} <= {b}" if a != b else f"{e} == {a}" for e, (a, b) in self.start.items()]
        keys = {
            "variables": self.variables,
            "parameters": self.parameters,
            "disturbances": self.disturbances,
            "drift": self.drift,
            "diffusion": self.diffusion if self.diffusion[0] else None,
            "calculus": self.stratonovich and "stratonovich",
            "jumps": [{key: value for key, value in vars(jump).items() if value} for jump in self.jumps],
            "domain": self.domain,
            "initial": initial,
            "initial_distribution": self.uniform and "uniform",
            "unsafe": self.unsafe,
            "goal": self.goal,
            "horizon": self.horizon and str(self.horizon),
        }
        return {key: value for key, value in (keys | self.rewritten).items() if value}


def substitute(text: str, images: Mapping[str, str]) -> str:
    return re.sub(r"\b[A-Za-z]\w*", lambda name: images.get(name[0], name[0]), text)


def point(**values: float) -> dict[str, tuple[str, str]]:
    return {name: (str(value), str(value)) for name, value in values.items()}


def exact(value: float) -> Fraction:
    return Fraction(str(value))
