"""What pages and pictures are made from: verdicts, with the spec and the values behind them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import overload

from sdeverify.core.model.problem import Problem
from sdeverify.core.spec import Document, Overrides, SpecError
from sdeverify.core.verdict import NO_MATHJAX, Verdict
from sdeverify.report.html_claim import FIGURES, figures
from sdeverify.report.html_markup import table, tag

MOST_ILLUSTRATED = 40  # specs of a page that have pictures and a certificate, so that a batch stays light


@dataclass(frozen=True)
class Checked:
    """`source` is None for a file that gave no spec. `swept` has the values as they were typed."""

    verdict: Verdict
    source: Document | None = None
    overrides: Overrides = Overrides()
    swept: Mapping[str, str] = field(default_factory=dict)
    has_own_file: bool = False

    @property
    def label(self) -> str:
        values = ", ".join(f"{name} = {value}" for name, value in self.swept.items())
        return self.verdict.name + (f" ({values})" if values else "")

    def problem(self) -> Problem | None:
        from sdeverify.advice.reading import build_problem

        try:
            return build_problem(self.source, self.overrides) if self.source else None
        except SpecError:  # a timeout can come before the worker has read the spec
            return None


@dataclass(frozen=True)
class Sweep(Sequence[Verdict]):
    """The verdicts of one spec at several points. Each of `points` has the swept values, as typed."""

    points: tuple[Mapping[str, str], ...]
    verdicts: tuple[Verdict, ...]

    @overload
    def __getitem__(self, index: int) -> Verdict: ...
    @overload
    def __getitem__(self, index: slice) -> Sequence[Verdict]: ...
    def __getitem__(self, index: int | slice) -> Verdict | Sequence[Verdict]:
        return self.verdicts[index]

    def __len__(self) -> int:
        return len(self.verdicts)

    @property
    def values(self) -> dict[str, list[str]]:
        """Each swept name with its values, in order."""
        names = self.points[0] if self.points else ()
        return {name: list(dict.fromkeys(point[name] for point in self.points)) for name in names}

    def _repr_html_(self) -> str:
        """How a notebook shows it."""
        pairs = zip(self.points, self, strict=True)
        rows = ((*point.values(), verdict.verdict, *figures(verdict)) for point, verdict in pairs)
        return tag("div", table((*self.values, *FIGURES), rows), class_=NO_MATHJAX)


def sweeps_in(batch: Sequence[Checked]) -> Iterator[tuple[int, Sweep]]:
    """Each spec that was swept, with the place of its first point."""
    start = 0
    for end in range(1, len(batch) + 1):
        if end == len(batch) or batch[end].source is not batch[start].source:
            group = batch[start:end]
            if group[0].source and group[0].swept:
                yield start, Sweep(tuple(each.swept for each in group), tuple(each.verdict for each in group))
            start = end
