"""What keeps this engine from a useful bound, in words for the verdict's notes."""

import numpy as np

from sdeverify.core.model.polynomial import variables_of
from sdeverify.engines.interface import Context
from sdeverify.engines.sos.plan import Prepared
from sdeverify.engines.sos.tuning import FEW_STATES
from sdeverify.numeric.pilot import Paths

_MANY = 4  # inputs, or pieces of a set, from which they weigh more than a state


def obstacle(context: Context, prepared: Prepared, has_refused: bool) -> str:
    """`has_refused` says that a program was too large to try."""
    problem, (low, high) = context.problem, context.bounds
    if high <= 0.99 or low >= 0.99:
        return ""
    if (
        problem.horizon is None
        and not problem.system.is_deterministic
        and _keeps_moving(prepared.pilot.plain)
    ):
        return (
            "Simulated paths neither leave the domain nor settle, so over an infinite horizon failure is "
            "probably certain, though this is not proved. Give a horizon, or cut a target region out of the "
            "domain so that paths end there."
        )
    question = prepared.setups[-1].question
    system = question.system
    varying = sum(bool(variables_of([term.argument])) for term in system.terms)
    degree = max(int(poly.total_degree()) for poly in system.coefficients())
    causes = (
        (
            len(system.disturbances) >= _MANY,
            f"{len(system.disturbances)} disturbances",
            "merge disturbances that act alike",
        ),
        (varying >= _MANY, f"{varying} non-polynomial terms", "drop or merge small terms"),
        (
            len(question.running) > _MANY,
            f"sets in {len(question.running)} pieces",
            "use one set that holds the unsafe pieces",
        ),
        (
            system.dimension > FEW_STATES,
            f"{system.dimension} states of degree {degree}",
            "use a model with fewer states",
        ),
    )
    found = [(cause, remedy) for applies, cause, remedy in causes if applies and has_refused]
    if not found:
        return prepared.pilot.note or ""
    sizes, remedies = zip(*found, strict=True)
    return f"Sum-of-squares programs grow too large with {' and '.join(sizes)}; {', or '.join(remedies)}."


def _keeps_moving(paths: Paths) -> bool:
    """Whether paths neither end nor settle, but wander within a steady cloud."""
    running = paths.ended_at == float("inf")
    if not (running | paths.hit).all():
        return False
    if not running.any():
        return True
    middle, last = (paths.states[k][:, running] for k in (len(paths.times) // 2, -1))
    before, after, moved = middle.std(axis=1), last.std(axis=1), (last - middle).std(axis=1)
    # Where the noise dies out the cloud is steady too, but its paths stand still.
    return bool(np.all(after < 1.3 * before) and np.any((after > 0.7 * before) & (moved > 0.3 * after)))
