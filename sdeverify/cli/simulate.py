"""`sdeverify simulate`."""

from typing import TYPE_CHECKING, Literal

import click

from sdeverify.cli.shared import (
    PATH,
    horizon_option,
    print_json,
    print_text,
    quiet_option,
    read_assignments,
    set_option,
    spec_argument,
)

if TYPE_CHECKING:
    from sdeverify.simulation.estimate import Estimate


def _read_state(
    context: click.Context, option: click.Parameter, texts: tuple[str, ...]
) -> dict[str, float] | list[float] | None:
    parts = tuple(part for text in texts for part in text.split(","))
    if not any("=" in part for part in parts):
        return [_number(part) for part in parts] or None
    return {name: _number(text) for name, text in read_assignments(context, option, parts).items()}


def _number(text: str) -> float:
    numerator, slash, denominator = text.replace("−", "-").partition("/")
    try:
        return float(numerator) / float(denominator if slash else 1)
    except (ValueError, ZeroDivisionError):
        raise click.BadParameter(f"{text!r} is not a number; write a state as in x1=-2.1,x2=0") from None


@click.command("simulate", short_help="Estimate the failure probability by Monte Carlo; never a proof.")
@spec_argument
@click.option("--paths", type=int, metavar="N", help="Number of paths. Default: what a few seconds allow.")
@click.option(
    "--seed", type=int, default=0, metavar="N", show_default=True, help="The same seed gives the same answer."
)
@click.option(
    "--confidence", type=float, default=0.95, metavar="P", show_default=True, help="Of the interval."
)
@click.option(
    "--initial",
    metavar="X=V,Y=V",
    multiple=True,
    callback=_read_state,
    help="Start here. Default: the worst initial state found.",
)
@click.option(
    "--sampling",
    type=click.Choice(["auto", "plain", "importance"]),
    default="auto",
    help="auto steers by a barrier when hits are too rare to count.",
)
@click.option(
    "--certificate", type=PATH, help="Steer by this certificate's barrier, in place of a quick search."
)
@click.option("--max-step", type=float, metavar="TIME", help="Cap the time step, to test for bias.")
@horizon_option
@set_option
@quiet_option
def simulate_command(
    spec: str,
    paths: int | None,
    seed: int,
    confidence: float,
    initial: dict[str, float] | list[float] | None,
    sampling: Literal["auto", "plain", "importance"],
    certificate: str | None,
    max_step: float | None,
    horizon: str | None,
    parameters: dict[str, str],
    quiet: bool,
) -> None:
    """Estimate the failure probability of SPEC from sample paths, with a confidence interval.

    An estimate shows how close a proved bound is to the truth. It proves nothing itself.

    Exit codes: 0 an estimate was made, 2 bad input.
    """
    from sdeverify.api.single import find_steering
    from sdeverify.batch.entry import Entry
    from sdeverify.cli.certificates import proved_by
    from sdeverify.cli.inputs import is_lasting_file, only_document, read_stdin_once, reporting_bad_input
    from sdeverify.core.spec import Overrides, SpecError

    read_stdin_once(spec, certificate)
    with reporting_bad_input(spec):
        entry = Entry(only_document(spec), Overrides(parameters, horizon), has_own_file=is_lasting_file(spec))
        problem = entry.problem()
        verdict = None if certificate is None else proved_by(certificate, entry)
        from sdeverify.simulation import simulate

        if verdict and verdict.upper_bound >= 1:
            raise SpecError(
                "this certificate has no upper bound, so no barrier to steer by", path=certificate
            )
        estimate = simulate(
            problem,
            paths=paths,
            seed=seed,
            confidence=confidence,
            initial=initial,
            sampling=sampling,
            find_steering=lambda: find_steering(problem, verdict),
            max_step=max_step,
        )
    print_json(estimate.to_json())
    for line in () if quiet else _summary(estimate):
        print_text(line)


def _summary(estimate: "Estimate") -> list[str]:
    low, high = estimate.interval
    figure = f"P(failure) is about {estimate.estimate:.3g}"
    if estimate.method != "deterministic":
        kind = "exact binomial" if estimate.method == "monte-carlo" else "importance-sampling"
        figure += f"; {100 * estimate.confidence:g}% {kind} interval [{low:.3g}, {high:.3g}]"
    paths = "steered paths" if estimate.method == "importance-sampling" else "paths"
    where = "a uniform start in the initial set"
    if estimate.initial is not None:
        where = ", ".join(f"{name} = {value:.6g}" for name, value in estimate.initial.items())
        where += " (the worst start found)" if estimate.start == "worst-found" else ""
    return [
        f"{estimate.name}: an estimate, not a proof ({estimate.seconds:.1f} s)",
        f"  {figure}",
        f"  {estimate.hits:,} of {estimate.paths:,} {paths} failed, from {where}",
        *([f"  {100 * estimate.left_domain:.3g}% of paths left the domain"] if estimate.left_domain else []),
        *(f"  note: {note}" for note in estimate.notes),
    ]
