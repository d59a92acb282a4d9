"""Reading a spec with every check for slips. `core.spec` reads the same problem without them."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace

from sdeverify.advice.ambiguities import ambiguities
from sdeverify.advice.curved_slips import check_curved_sets
from sdeverify.advice.dynamics_slips import check_dynamics
from sdeverify.advice.set_slips import check_sets
from sdeverify.advice.spelling import hint
from sdeverify.advice.yaml_slips import explained
from sdeverify.core.model.problem import Overrides, Problem
from sdeverify.core.spec import reader
from sdeverify.core.spec.documents import Document
from sdeverify.core.spec.errors import SpecError
from sdeverify.core.spec.limits import Budget
from sdeverify.core.spec.settings import with_search


def load(path_or_mapping: reader.Source, set: Mapping[str, object] | None = None) -> Problem:
    """The problem in a file that holds one spec, or in a mapping with a spec's keys.

    `set` gives other values to the spec's parameters.
    """
    with _hinted():
        return reader.load(path_or_mapping, set, _reviewed)


def build_problem(document: Document, overrides: Overrides = reader.NO_OVERRIDES) -> Problem:
    with _hinted():
        return reader.build_problem(document, overrides, _reviewed)


def revised(
    problem: Problem, settings: Mapping[str, object] | None = None, set: Mapping[str, object] | None = None
) -> Problem:
    """`problem` with other search settings, `horizon`, `threshold` or parameters, checked anew for slips."""
    with _hinted():
        changed = with_search(problem, settings or {})
    if not set and (changed.horizon == problem.horizon or not problem.text):
        return changed
    parameters = {**changed.overrides.parameters, **reader.parameter_texts(set)}
    document = Document(problem.text, problem.path or "", problem.place[0], problem.name, problem.place[1])
    try:
        read = build_problem(document, replace(changed.overrides, parameters=parameters))
    except SpecError as error:
        if problem.path is not None:
            raise
        raise SpecError(error.message) from None  # the text of a mapping is ours, so its lines mean nothing
    if set:
        return replace(read, path=problem.path, settings=changed.settings)
    return replace(changed, notes=read.notes)


def _reviewed(reading: reader.Reading) -> Problem:
    problem = reading.problem
    notes, unsafe_start = check_sets(reading)
    reading.scope.algebra.budget = Budget()  # a review must not tip a spec over the limit
    notes = [*ambiguities(reading), *notes, *check_curved_sets(reading, notes), *check_dynamics(reading)]
    if "\ufffd" in problem.description:
        notes.append("Some characters of the description were lost; save the file as UTF-8.")
    return replace(problem, notes=tuple(notes), unsafe_start=unsafe_start)


@contextmanager
def _hinted() -> Iterator[None]:
    try:
        yield
    except SpecError as error:
        if error.unknown is None:
            raise
        if error.unknown.kind == "yaml":
            raise explained(error, error.unknown) from None
        raise SpecError(error.message + hint(error.unknown), error.path, error.line, error.column) from None
