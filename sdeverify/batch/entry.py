"""One check of a batch: a spec, and what is changed in it."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from sdeverify.core.model.problem import Problem
from sdeverify.core.spec import Document, Overrides, SpecError

QUESTION_KEYS = ("horizon", "threshold")


@dataclass(frozen=True)
class Entry:
    """One spec at one point of the sweep, or the reason why a file gave no spec.

    `swept` has the values as they were typed. Unless it `decides`, the search ignores the threshold, and so
    goes on to the narrowest bounds.
    """

    source: Document | Problem | SpecError
    overrides: Overrides = Overrides()
    swept: Mapping[str, str] = field(default_factory=dict)
    has_own_file: bool = False
    decides: bool = True

    @property
    def default_name(self) -> str:
        if isinstance(self.source, Document):
            return self.source.default_name
        if isinstance(self.source, Problem):
            return self.source.name
        path = self.source.path or ""
        return "stdin" if path == "<stdin>" else Path(path).stem or path

    def problem(self) -> Problem:
        from sdeverify.advice.reading import (
            build_problem,
            revised,
        )  # late: a batch leaves this to its workers

        source, overrides = self.source, self.overrides
        if isinstance(source, SpecError):
            raise source
        if isinstance(source, Document):
            return build_problem(source, overrides)
        settings = {**overrides.search, "horizon": overrides.horizon, "threshold": overrides.threshold}
        return revised(source, settings, overrides.parameters)

    def label(self, name: str) -> str:
        values = ", ".join(f"{parameter}={value}" for parameter, value in self.swept.items())
        return f"{name} [{values}]" if values else name

    def grid(self, sweeps: Mapping[str, Sequence[str]]) -> Iterator["Entry"]:
        """This entry at each point. The last name varies fastest."""
        keys = [name for name in sweeps if self.is_question_key(name)]
        for values in itertools.product(*sweeps.values()):
            swept = dict(zip(sweeps, values, strict=True))
            question = {key: swept[key] for key in keys}
            parameters = {name: value for name, value in swept.items() if name not in keys}
            overrides = replace(
                self.overrides,
                parameters={**self.overrides.parameters, **parameters},
                horizon=question.get("horizon", self.overrides.horizon),
                threshold=question.get("threshold", self.overrides.threshold),
            )
            yield replace(self, overrides=overrides, swept=swept)

    def is_question_key(self, name: str) -> bool:
        """Whether the name stands for the horizon or the threshold. A parameter of that name wins."""
        if name not in QUESTION_KEYS or isinstance(self.source, SpecError):
            return False
        # The spec may be valid only once that parameter is set.
        for extra in ({}, {name: "1"}):
            try:
                overrides = replace(self.overrides, parameters={**self.overrides.parameters, **extra})
                return name not in replace(self, overrides=overrides).problem().parameters
            except SpecError:
                continue
        return True
