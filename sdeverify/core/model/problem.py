"""A safety question about a system, and the settings of the search that answers it."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Literal

from flint import fmpq

from sdeverify.core.model.polynomial import Rational
from sdeverify.core.model.sets import Region
from sdeverify.core.model.system import System, Term


@dataclass(frozen=True)
class Settings:
    """A spec's `search` section. None stands for `auto`; a scalar rate is a 1 by 1 matrix."""

    method: Literal["reduction", "static", "finite"] | None = None
    template: Literal["polynomial", "log-polynomial", "power", "spline"] | None = None
    degree: int | None = None
    rate: tuple[tuple[Rational, ...], ...] | None = None
    split_time: Rational | None = None
    tail: Rational | None = None
    effort: Literal["quick", "normal", "thorough"] = "normal"
    solver: str = "cvxopt"
    width: Rational = fmpq(1, 50)


@dataclass(frozen=True)
class Overrides:
    """What the command line, or a call, puts in place of the spec's own values."""

    parameters: Mapping[str, str] = field(default_factory=dict)
    horizon: str | None = None
    threshold: str | None = None
    search: Mapping[str, object] = field(default_factory=dict)


@dataclass(frozen=True)
class Sets:
    """Closed sets of states. `unsafe` and `goal` are as written; they count only within `domain`."""

    domain: Region
    initial: Region
    unsafe: Region
    goal: Region | None = None


@dataclass(frozen=True)
class Geometry:
    """The sets exactly as the spec has them, in a ring of their own: the states, time, then `terms`."""

    sets: Sets
    terms: tuple[Term, ...] = ()


@dataclass(frozen=True)
class Problem:
    """What `sdeverify.load` returns.

    A parameter given as a range is a state that never moves: it comes after the declared variables, and
    its range is part of the domain and of the initial set.

    `geometry` has the exact sets. For what needs rational polynomials of the states alone, in the system's
    ring, each set of `sets` holds the exact one at all times, and each of `inner_sets` lies within it. With
    no goal the risk grows with each set, so upper bounds use the first and lower bounds the second.
    """

    name: str
    variables: tuple[str, ...]
    system: System
    sets: Sets
    inner_sets: Sets
    geometry: Geometry
    horizon: Rational | None = None
    threshold: Rational | None = None
    uniform_start: bool = False
    ranged_parameters: tuple[str, ...] = ()
    parameters: Mapping[str, str] = field(default_factory=dict)
    settings: Settings = Settings()
    description: str = ""
    path: str | None = None
    text: str = ""
    notes: tuple[str, ...] = ()
    unsafe_start: tuple[Rational, ...] | None = None  # a hint, for a checker to verify
    place: tuple[int, int] = field(default=(1, 1), compare=False)  # the line and column where `text` starts
    overrides: Overrides = field(default=Overrides(), compare=False)  # with `text`, enough to read it again

    @property
    def has_goal(self) -> bool:
        """Whether the question is reach-avoid: a path fails unless it reaches the goal without mishap."""
        return self.geometry.sets.goal is not None

    def bare(self) -> "Problem":
        """Without what belongs to the spec as typed, and not to a problem that is derived from it."""
        return replace(
            self,
            threshold=None,
            parameters={},
            settings=Settings(),
            description="",
            path=None,
            text="",
            notes=(),
            unsafe_start=None,
            overrides=Overrides(),
        )
