"""From checked bounds to a verdict."""

import math
import time
from dataclasses import dataclass, replace
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal
from fractions import Fraction

from sdeverify.core.model.polynomial import Rational
from sdeverify.core.model.problem import Problem
from sdeverify.core.proof.errors import MalformedCertificate, Rejected
from sdeverify.core.proof.evidence import Bound, Proof, Side, prove
from sdeverify.core.proof.file import FORMATS, certificate_text, part_text, read_certificate
from sdeverify.core.proof.sos.format import first_format
from sdeverify.core.verdict import PLEASE_REPORT, Failure, Outcome, Result, Tail, Verdict

_DIGITS = 9


@dataclass(frozen=True)
class Proved:
    """A bound that has passed the checker, with the text of its proof. Plain data."""

    bound: Fraction
    text: str
    result: Result | None = None
    witness: tuple[float, ...] | None = None
    notes: tuple[str, ...] = ()


def accept_upper(problem: Problem, proof: Proof, exact: bool = False) -> Proved:
    """Raises `Rejected` unless the proof holds. The saved proof claims exactly what it proves."""
    bound = prove("upper", problem, proof, exact)
    text = _saved("upper", replace(proof, bound=bound.value))
    return Proved(_fraction(bound.value), text, _result(bound), notes=bound.notes)


def accept_lower(problem: Problem, proof: Proof, exact: bool = False) -> Proved:
    bound = prove("lower", problem, proof, exact)
    witness = None if bound.witness is None else tuple(map(float, bound.witness))
    text = _saved("lower", replace(proof, bound=bound.value))
    return Proved(_fraction(bound.value), text, witness=witness, notes=bound.notes)


def _saved(side: Side, proof: Proof) -> str:
    """The reader's limits are hypotheses of the checkers too, and each bound must be fit to recheck."""
    text = part_text(proof)
    upper, lower = (text, None) if side == "upper" else (None, text)
    try:
        read_certificate(certificate_text(upper, lower, FORMATS[-1]))
    except MalformedCertificate as fault:
        raise Rejected(f"it could not be read back ({fault})") from None
    return text


def judge(problem: Problem, upper: Proved | None, lower: Proved | None) -> Verdict:
    high, low = upper.bound if upper else Fraction(1), lower.bound if lower else Fraction(0)
    if low > high:
        cause = (
            f"the lower bound {float(low):.6g} and the upper bound {float(high):.6g} both passed the "
            f"checker, so neither is reported. {PLEASE_REPORT}"
        )
        return replace(unproved(problem), verdict="error", error=Failure(cause, internal=True))
    outcome: Outcome = "bounded" if low > 0 or high < 1 else "unknown"
    shown_high, shown_low = round_up(high), round_down(low)
    if problem.threshold is not None:
        threshold = _fraction(problem.threshold)
        outcome = "safe" if high <= threshold else "unsafe" if low > threshold else "unknown"
    texts = (upper.text if upper else None, lower.text if lower else None)
    witness = lower.witness if lower else None
    result = upper.result if upper else None
    return Verdict(
        name=problem.name,
        verdict=outcome,
        spec=problem.path,
        upper_bound=shown_high,
        lower_bound=shown_low,
        horizon=None if problem.horizon is None else float(problem.horizon),
        threshold=None if problem.threshold is None else float(problem.threshold),
        parameters=dict(problem.parameters),
        start="average" if problem.uniform_start else "worst-case",
        question="reach-avoid" if problem.has_goal else "safety",
        witness=None if witness is None else dict(zip(problem.variables, witness, strict=True)),
        method=result.method if result else None,
        results=(result,) if result else (),
        notes=tuple(
            dict.fromkeys([*problem.notes, *(note for p in (upper, lower) if p for note in p.notes)])
        ),
        proof=certificate_text(*texts, first_format(problem)) if upper or lower else None,
    )


def unproved(problem: Problem) -> Verdict:
    return judge(problem, None, None)


def verify_text(problem: Problem, text: str, exact: bool = False) -> Verdict:
    """The verdict that a certificate file proves. Raises `MalformedCertificate` if it is none."""
    started = time.monotonic()
    certificate = read_certificate(text)
    try:
        upper = accept_upper(problem, certificate.upper, exact) if certificate.upper else None
        lower = accept_lower(problem, certificate.lower, exact) if certificate.lower else None
        verdict = judge(problem, upper, lower)
        if verdict.verdict == "unknown":
            note = "The certificate holds but decides nothing. Run `sdeverify check` to search anew."
            verdict = replace(verdict, notes=(*verdict.notes, note))
    except Rejected as reason:
        note = f"The certificate does not prove its claim for this spec: {reason}."
        verdict = replace(unproved(problem), verdict="rejected", notes=(note, *problem.notes))
    return replace(verdict, seconds=time.monotonic() - started)


def round_up(value: Fraction) -> float:
    """A short decimal that is at least `value`, whether it is read exactly or as a double."""
    return _round(value, ROUND_CEILING, 1)


def round_down(value: Fraction) -> float:
    return _round(value, ROUND_FLOOR, -1)


def _round(value: Fraction, mode: str, side: int) -> float:
    context = Context(prec=_DIGITS, rounding=mode)
    shown = float(context.divide(Decimal(value.numerator), Decimal(value.denominator)))
    while side * (Fraction(shown) - value) < 0 or side * (Fraction(repr(shown)) - value) < 0:
        shown = math.nextafter(shown, side * math.inf)
    return shown


def _fraction(value: Rational) -> Fraction:
    return Fraction(int(value.p), int(value.q))


def _result(bound: Bound) -> Result:
    result = Result(bound.method or "finite", round_up(_fraction(bound.value)), bound.template, bound.degree)
    if (split := bound.split) is None:
        return result
    alpha, tail = round_up(_fraction(split.alpha)), round_up(_fraction(split.tail))
    return replace(
        result,
        split_time=float(split.time),
        finite_bound=round_up(min(_fraction(split.head), Fraction(1))),
        tail=Tail(alpha, round_down(_fraction(split.rate)), tail),
    )
