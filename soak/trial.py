"""One case, run through the product as a user would, and judged against its truth."""

import random
import signal
import tempfile
import time
import traceback
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml

import sdeverify
from soak.case import Case, Truth
from soak.catalogue import draw
from soak.dice import Dice
from soak.grammar.referee import Simulated
from soak.mutations import mutate_certificate, mutate_spec

PATIENCE = 60  # CPU seconds, after which a stage counts as hung
FUZZING_SECONDS = 0.1  # for each mutant asked for, after which a slow certificate is mutated no more
SIMULATION_BIAS = 0.05


@dataclass(frozen=True)
class Options:
    search: Mapping[str, Any] = field(default_factory=dict)
    timeout: float | None = None
    mutants: int = 4
    simulate: bool = False
    keep: Path | None = None  # the folder for the files behind each fault


@dataclass
class Report:
    name: str
    truth: Truth = Truth(0, 1)
    states: int = 0
    lower: float = 0.0
    upper: float = 1.0
    seconds: float = 0.0
    is_refused: bool = False
    faults: list[str] = field(default_factory=list)

    @property
    def width(self) -> float:
        return self.upper / self.lower if self.lower else 1.0 if self.upper == 0 else float("inf")


def case_named(name: str, changed: int | None = None) -> tuple[Case, Dice]:
    """A name is a family and a seed, as in `jumps:7`."""
    dice = Dice(name, changed)
    return draw(name.partition(":")[0], dice), dice


def spec_text(case: Case) -> str:
    document = case.spec()
    return yaml.dump(document, Dumper=_Dumper, sort_keys=False, default_flow_style=None, width=10_000)


class _Dumper(yaml.SafeDumper):
    def ignore_aliases(self, data: Any) -> bool:
        return True


def run_trial(name: str, options: Options) -> Report:
    with tempfile.TemporaryDirectory() as folder:
        trial = _Trial(name, options, Path(folder))
        with trial.stage("the case"):
            trial.run()
    return trial.report


class _Trial:
    def __init__(self, name: str, options: Options, folder: Path) -> None:
        self.report, self._options, self._folder = Report(name), options, folder
        self._rng = random.Random(name)
        self._evidence: dict[str, str] = {}  # the files that the present stage works on, by suffix

    def run(self) -> None:
        case, dice = case_named(self.report.name)
        self.report.truth, self.report.states, text = case.truth, len(case.variables), spec_text(case)
        try:
            problem, started = self._load(text), time.monotonic()
        except sdeverify.SpecError:
            # Nobody has made sure that such a spec makes sense.
            if isinstance(case.truth, Simulated):
                self.report.is_refused = True
                return
            raise
        if self._options.simulate:
            estimate = sdeverify.simulate(problem, paths=4000, sampling="plain", confidence=1 - 1e-6)
            is_doubted = any("the truth may be" in note for note in estimate.notes)
            low, high = (0, 1) if is_doubted else estimate.interval
            self._record(low * (1 - SIMULATION_BIAS), min(high * (1 + SIMULATION_BIAS), 1), started)
            return

        # Bounds in one state can be as sharp as the truth; in more, that would take too long.
        search = {
            "effort": "quick",
            "width": 0.02 if len(case.variables) == 1 else 0.25,
            **self._options.search,
        }
        verdict = sdeverify.check(problem, timeout=self._options.timeout, **search)
        self._evidence["json"] = verdict.proof or ""
        self._record(verdict.lower_bound, verdict.upper_bound, started)
        if verdict.error:
            self._fault(f"check exits {verdict.exit_code}: {verdict.error.message}")
        if any(note.startswith("WARNING") for note in verdict.notes):
            self._fault(verdict.notes[0])
        if verdict.proof:
            self._try_certificate(text, verdict, dice.numbers_drawn)
        elif (verdict.lower_bound, verdict.upper_bound) != (0, 1):
            self._fault("the bounds come with no certificate")
        for _ in range(self._options.mutants):
            with self.stage("reading a damaged spec"), suppress(sdeverify.SpecError):
                self._load(mutate_spec(text, self._rng))

    def _try_certificate(self, text: str, verdict: sdeverify.Verdict, numbers: int) -> None:
        problem, proof, truth = self._load(text), str(verdict.proof), self.report.truth
        again = self._verify(problem, proof, truth, "the saved certificate")
        if again.exit_code or (again.lower_bound, again.upper_bound) != (
            verdict.lower_bound,
            verdict.upper_bound,
        ):
            reason = again.error.message if again.error else " ".join(again.notes)
            self._fault(f"the saved certificate gives [{again.lower_bound}, {again.upper_bound}]: {reason}")
        deadline = time.process_time() + FUZZING_SECONDS * self._options.mutants
        for _ in range(self._options.mutants):
            if time.process_time() < deadline:
                with self.stage("verifying a damaged certificate"):
                    self._verify(
                        problem, mutate_certificate(proof, truth, self._rng), truth, "a damaged certificate"
                    )
        if self._options.mutants:
            # A checker that overlooks a part of the model accepts a certificate whatever that part is.
            sibling, _ = case_named(self.report.name, self._rng.randrange(numbers))
            if spec_text(sibling) != text:
                with suppress(*[sdeverify.SpecError] * isinstance(truth, Simulated)):
                    other = self._load(spec_text(sibling))
                    self._verify(other, proof, sibling.truth, "another spec's certificate")

    def _load(self, text: str) -> sdeverify.Problem:
        self._evidence = {"yaml": text}
        path = self._folder / "spec.yaml"
        path.write_text(text, encoding="utf-8")
        return sdeverify.load(path)

    def _verify(self, problem: sdeverify.Problem, proof: str, truth: Truth, what: str) -> sdeverify.Verdict:
        self._evidence["json"] = proof
        path = self._folder / "certificate.json"
        path.write_text(proof, encoding="utf-8")
        verdict = sdeverify.verify(problem, path)
        if verdict.error and verdict.error.internal:
            self._fault(f"{what} makes verify exit {verdict.exit_code}: {verdict.error.message}")
        elif not truth.admits(verdict.lower_bound, verdict.upper_bound):
            self._fault(
                f"WRONG BOUND: {what} proves [{verdict.lower_bound}, {verdict.upper_bound}]; truth {truth}"
            )
        return verdict

    def _record(self, lower: float, upper: float, started: float) -> None:
        report = self.report
        report.lower, report.upper, report.seconds = lower, upper, time.monotonic() - started
        if not report.truth.admits(lower, upper):
            self._fault(f"WRONG BOUND: [{lower}, {upper}] contradicts the truth {report.truth}")

    def _fault(self, message: str) -> None:
        if folder := self._options.keep:
            folder.mkdir(parents=True, exist_ok=True)
            stem = folder / f"{self.report.name.replace(':', '-')}-{len(self.report.faults)}"
            for suffix, text in self._evidence.items():
                stem.with_suffix(f".{suffix}").write_text(text, encoding="utf-8")
            message += f" (files: {stem}.*)"
        self.report.faults.append(message)

    @contextmanager
    def stage(self, what: str) -> Iterator[None]:
        """Whatever escapes from the product here would be exit code 70 on the command line."""
        previous = signal.signal(signal.SIGPROF, _raise_hung)
        outer = signal.setitimer(signal.ITIMER_PROF, PATIENCE)
        try:
            yield
        except sdeverify.SpecError as error:
            self._fault(f"{what} is refused: {error.message}")
        except (Exception, _Hung) as error:
            place = traceback.extract_tb(error.__traceback__)[-2 if isinstance(error, _Hung) else -1]
            self._fault(f"{what} raises {error!r:.200} at {place.filename}:{place.lineno}")
        finally:
            signal.setitimer(signal.ITIMER_PROF, *outer)
            signal.signal(signal.SIGPROF, previous)


class _Hung(BaseException):
    """No `except Exception` in the product can swallow it."""


def _raise_hung(*_: object) -> None:
    raise _Hung(f"still running after {PATIENCE} s")
