"""An upper bound by the mean number of upcrossings on a grid: Rice's formula, with no limit to take."""

from flint import arb, arb_mat

from sdeverify.core.proof.errors import require
from sdeverify.core.proof.gaussian.budget import PAIR_WORK
from sdeverify.core.proof.gaussian.output import Output
from sdeverify.core.proof.shared.balls import root
from sdeverify.core.proof.shared.normal import tail_above, upcrossing


def crossing_above(output: Output, sigmas: int) -> arb:
    """At least the chance that the form is ever at or above zero."""
    require(sigmas >= 1, "a path's margin is under one standard deviation")
    output.flow.budget.spend(10 * PAIR_WORK * output.steps)
    margin, straying = _stray(output, sigmas)
    levels = [level - margin for level in output.boundary(1)]
    variances, covariances = output.variances, output.neighbour_covariances()
    total = tail_above(levels[0], variances[0]) + output.steps * straying
    for k in range(output.steps):
        chance = tail_above(levels[k + 1], variances[k + 1])
        if chance > straying and variances[k] > 0 and variances[k + 1] > 0:
            before, after = variances[k].sqrt(), variances[k + 1].sqrt()
            fresh = upcrossing(levels[k] / before, levels[k + 1] / after, covariances[k] / (before * after))
            chance = fresh if fresh < chance else chance
        total += chance
    return total


def _stray(output: Output, sigmas: int) -> tuple[arb, arb]:
    """A margin, and at least the chance that z rises further than that above its chord on a given window."""
    flow, h = output.flow, output.step
    form = arb_mat([output.form])
    speed = form * flow.system.drift

    def deviation(row: arb_mat, covariance: arb_mat) -> arb:
        return root((row * covariance * row.transpose())[0, 0]).upper()

    bridge = deviation(form, flow.system.covariance) * h.sqrt() / 2
    smooth = deviation(speed, flow.system.covariance) * h * (h / 24).sqrt()
    smooth += deviation(speed * flow.system.drift, flow.noise[0]) * h * h / arb(48).sqrt()
    chance = arb(0) if bridge.is_zero() else (arb(-(sigmas**2)) / 2).exp()
    chance += arb(0) if smooth.is_zero() else sigmas * (arb(1 - sigmas**2) / 2).exp()
    return (sigmas * (bridge + smooth)).upper(), chance
