"""A safety question about a system, and the settings of the search that answers it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from sdeverify.model.polynomial import Rational
from sdeverify.model.sets import Region
from sdeverify.model.system import System


@dataclass(frozen=True)
class Settings:
    """A spec's `search` section. None stands for `auto`; a scalar rate is a 1 by 1 matrix."""

    method: Literal["reduction", "static", "finite"] | None = None
    template: Literal["polynomial", "log-polynomial", "power"] | None = None
    degree: int | None = None
    rate: tuple[tuple[Rational, ...], ...] | None = None
    split_time: Rational | None = None
    tail: Rational | None = None
    effort: Literal["quick", "normal", "thorough"] = "normal"
    solver: str = "cvxopt"


@dataclass(frozen=True)
class Sets:
    """Closed sets of states. `unsafe` is as written; it counts only within `domain`."""

    domain: Region
    initial: Region
    unsafe: Region


@dataclass(frozen=True)
class Problem:
    """What `sdeverify.load` returns.

    A parameter given as a range is a state that never moves: it comes after the declared variables, and
    its range is part of the domain and of the initial set.

    An irrational bound, as in `x <= pi`, is rounded outwards in `sets` and inwards in `inner_sets`. The
    failure probability grows with each set, so upper bounds use the first and lower bounds the second.
    """

    name: str
    variables: tuple[str, ...]
    system: System
    sets: Sets
    inner_sets: Sets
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
    unsafe_start: tuple[Rational, ...] | None = None  # an initial state that the reader found to be unsafe
