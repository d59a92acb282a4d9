"""The functions of the Python API that take many searches, or draw: `sweep`, `margin` and `plot`.

Their searches run in worker processes, as those of the command line do.
"""

import logging
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

from sdeverify.api.single import Certificate, Spec, accepted, require_limits, revised
from sdeverify.batch.drawing import Drawing, draw_problem, draw_sweep
from sdeverify.batch.entry import Entry
from sdeverify.batch.margin import TOLERANCE, Span, find_margin
from sdeverify.batch.process import available_cores
from sdeverify.batch.runner import Runner, share_cores
from sdeverify.batch.supervisor import Supervisor
from sdeverify.core.spec import SpecError
from sdeverify.core.spec.reader import parameter_texts
from sdeverify.report.checked import Sweep
from sdeverify.report.margin import Margin
from sdeverify.report.values import expanded, listed

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Values: TypeAlias = Mapping[Any, str | Iterable[object]]

_log = logging.getLogger("sdeverify")


def sweep(
    problem: Spec, values: Values, *, timeout: float | None = None, jobs: int | None = None, **search: object
) -> Sweep:
    """The verdict at each value of a parameter, of `horizon` or of `threshold`; with several, on their grid.

    Values are a list or an array, in which `...` continues the steps before it, or text as after `--sweep`.
    The keywords are those of `check`, but `jobs` is all cores by default.
    """
    sweeps = _texts(values)
    entries = list(_entry(problem, search).grid(sweeps))
    for entry in entries:
        entry.problem()  # a bad value should not cost the searches before it
    with _runner(jobs, len(entries), timeout) as runner:
        return Sweep(tuple(entry.swept for entry in entries), tuple(runner.verdicts(entries)))


def margin(
    problem: Spec,
    name: object,
    low: object,
    high: object,
    *,
    tolerance: float = TOLERANCE,
    timeout: float | None = None,
    jobs: int | None = None,
    **search: object,
) -> Margin:
    """Two close values of a parameter, or of `horizon`: one proved safe, and one proved unsafe.

    It claims nothing about other values. The other keywords are those of `check`, such as `threshold`.
    """
    span = Span(str(name), _text(low), _text(high))
    require_limits(timeout, jobs)
    cores = jobs or available_cores()
    with closing(Supervisor()) as supervisor:
        runner = Runner(supervisor, min(cores, 2), max(cores // 2, 1), timeout)
        return find_margin(_entry(problem, search), span, runner, tolerance)


def plot(
    subject: Spec | Sweep | Margin,
    certificate: Certificate | None = None,
    *,
    sweep: Values | None = None,
    kind: Literal["all", "paths", "trade-off"] = "all",
    axes: str | Sequence[object] | None = None,
    paths: int | None = None,
    seed: int = 0,
    effort: Literal["none", "quick", "normal", "thorough"] = "quick",
    jobs: int | None = None,
    **search: object,
) -> "Figure":
    """A Matplotlib figure of a problem, as `sdeverify plot` draws it, or of a `Sweep` or a `Margin`.

    `certificate`, which may be a Verdict, takes the place of the search for a barrier. With `sweep` the
    figure has the bounds at those values. `search` takes the keywords of `check`, such as `horizon`.
    """
    if isinstance(subject, Sweep | Margin):
        return _figure_of_results(subject)
    entry = _entry(subject, search if effort == "none" else {**search, "effort": effort})
    if sweep is not None:
        if certificate is not None or effort == "none":
            raise SpecError("a sweep needs a search at each value, so it takes an effort and no certificate")
        sweeps = _texts(sweep)
        with _runner(jobs, math.prod(map(len, sweeps.values()))) as runner:
            figure, notes = draw_sweep(entry, sweeps, runner)
    else:
        given = axes.split(",") if isinstance(axes, str) else axes
        names = None if given is None else [str(name).strip() for name in given]
        drawing = Drawing(kind, names, paths, seed, effort != "none")
        verdict = None if certificate is None else accepted(entry.problem(), certificate)
        with _runner(jobs, 1) as runner:
            figure, notes = draw_problem(entry, verdict, drawing, runner, _log.info)
    for note in notes:
        _log.warning("%s", note)
    return figure


def _figure_of_results(results: Sweep | Margin) -> "Figure":
    from sdeverify.report import plot

    if isinstance(results, Sweep):
        return plot.figure_of([plot.sweep_panel(results)], plot.sweep_title(results))
    return plot.figure_of([plot.margin_panel(results)], plot.sweep_title(results.trials))


def _entry(spec: Spec, search: Mapping[str, object]) -> Entry:
    return Entry(revised(spec, **search))


@contextmanager
def _runner(jobs: int | None, entries: int, timeout: float | None = None) -> Iterator[Runner]:
    require_limits(timeout, jobs)
    with closing(Supervisor()) as supervisor:
        yield Runner(supervisor, *share_cores(jobs or available_cores(), entries), timeout)


def _texts(values: Values) -> dict[str, list[str]]:
    if not isinstance(values, Mapping) or not values:
        raise SpecError('a sweep needs names with their values, as in {"sigma": [0.1, 0.2]}')
    sweeps = {}
    for name, given in values.items():
        if not isinstance(given, Iterable):
            raise SpecError(f"the values of {name} must be a list, as in [{given}]")
        sweeps[str(name)] = expanded(listed(given) if isinstance(given, str) else list(map(_text, given)))
        if not sweeps[str(name)]:
            raise SpecError(f"the sweep has no value of {name}")
    return sweeps


def _text(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.15g}"  # NumPy's ranges make 0.15000000000000002 of 0.15
    return "..." if value is ... else parameter_texts({"value": value})["value"]
