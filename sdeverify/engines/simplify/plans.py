"""A tree of simplifications, whose leaves are problems for the other engines."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

from flint import fmpq

from sdeverify.core.model.polynomial import Rational
from sdeverify.core.model.problem import Problem
from sdeverify.core.proof.errors import Rejected
from sdeverify.core.proof.evidence import Proof, Side
from sdeverify.core.proof.simplified.certificate import (
    MAX_DEPTH,
    Constants,
    Forms,
    SimplifiedProof,
    Start,
    Step,
)
from sdeverify.core.proof.simplified.derivation import Derivation, derive
from sdeverify.core.proof.simplified.starts import irrational_image
from sdeverify.engines.simplify.choices import Choice, choices, pinned_at_start

_LONGEST_CHOICE = 5  # steps


@dataclass(frozen=True)
class Leaf(Problem):
    """A problem that has been simplified as far as its plan means it to be."""


@dataclass(frozen=True, eq=False)
class Plan:
    """How to bound `problem` from one side. A leaf has no step."""

    side: Side
    problem: Problem
    step: Step | None = None
    derivation: Derivation | None = None
    parts: tuple["Plan", ...] = ()
    exits: tuple["Plan", ...] = ()
    is_lossy: bool = False

    def leaves(self) -> list["Plan"]:
        """Those that bound the risk itself, and not that of leaving the domain."""
        return [self] if self.step is None else [leaf for part in self.parts for leaf in part.leaves()]

    def exit_leaves(self) -> list["Plan"]:
        own = [leaf for each in self.exits for leaf in each.leaves()]
        return own + [leaf for part in self.parts for leaf in part.exit_leaves()]

    def proof(self, of_leaf: Callable[["Plan"], Proof | None]) -> Proof | None:
        if self.step is None or self.derivation is None:
            return of_leaf(self)
        parts, exits = (tuple(plan.proof(of_leaf) for plan in plans) for plans in (self.parts, self.exits))
        if not any(parts):
            return None
        bound = self.derivation.combined(self.side, _values(self.side, parts), _values("upper", exits))
        return SimplifiedProof(bound, self.step, parts, exits)


@dataclass(frozen=True)
class Planner:
    """`sharpen` may add facts about the initial set to a step, which takes longer than finding the step."""

    allows_loss: bool
    sharpen: Callable[[Problem, Forms], Forms] = lambda problem, step: step

    def plan(self, side: Side, problem: Problem, depth: int = 0) -> Plan:
        return next(self.plans(side, problem, depth), Plan(side, problem))

    def plans(self, side: Side, problem: Problem, depth: int = 0) -> Iterator[Plan]:
        if depth + _LONGEST_CHOICE >= MAX_DEPTH:
            return
        for choice in choices(side, problem):
            if self.allows_loss or not choice.is_lossy:
                try:
                    yield self.following(side, problem, choice, depth)
                except Rejected:
                    continue

    def from_witness(self, problem: Problem, witness: tuple[Rational, ...] | None) -> Plan | None:
        """The plan for a lower bound, if there is one that simplifies."""
        if witness is None:
            return next(self.plans("lower", problem), None) if needs_no_witness(problem) else None
        plan = self.following("lower", problem, Choice((Start(witness),)))
        return plan if plan.parts[0].step else None

    def following(self, side: Side, problem: Problem, choice: Choice, depth: int = 0) -> Plan:
        """Raises `Rejected` if a step does not hold, or leaves nothing to prove."""
        if not choice.steps:
            plan = self.plan(side, problem, depth)
            if choice.must_shrink and plan.step is None:
                raise Rejected("the steps lead nowhere")
            return plan
        step, rest = choice.steps[0], replace(choice, steps=choice.steps[1:])
        if isinstance(step, Forms) and side == "upper":
            step = self.sharpen(problem, step)
        is_ranged = isinstance(step, Constants) and not set(step.constants) <= pinned_at_start(problem)
        if is_ranged and not self.allows_loss:
            raise Rejected("a disturbance can do more than a constant")
        derivation = derive(side, problem, step)
        if any(_is_hopeless(side, part) for part in derivation.parts):
            raise Rejected("the sets are lost")
        parts = tuple(self.following(side, part, rest, depth + 1) for part in derivation.parts)
        exits = tuple(replace(self, allows_loss=True).plan("upper", p, depth + 1) for p in derivation.exits)
        is_lossy = choice.is_lossy or is_ranged or any(part.is_lossy for part in parts)
        return Plan(side, problem, step, derivation, parts, exits, is_lossy)


def needs_no_witness(problem: Problem) -> bool:
    return problem.uniform_start or irrational_image(problem, ()) is not None


def _is_hopeless(side: Side, problem: Problem) -> bool:
    sets = problem.geometry.sets
    if side == "upper":
        return () in sets.unsafe or (problem.has_goal and not (sets.goal and sets.domain))
    return () in sets.goal if sets.goal is not None else not sets.domain


def _values(side: Side, proofs: Sequence[Proof | None]) -> list[Rational]:
    return [fmpq(int(side == "upper")) if proof is None else proof.bound for proof in proofs]
