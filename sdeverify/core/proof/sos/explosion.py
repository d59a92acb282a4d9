"""A path that runs off to infinity in finite time never fails, so a lower bound must rule that out."""

from sdeverify.core.model.boxes import WHOLE_LINE, Box, shrink
from sdeverify.core.model.polynomial import terms
from sdeverify.core.proof.shared.question import Question
from sdeverify.core.proof.sos.draws import mean_rise


def cannot_explode(question: Question, walls: Box) -> bool:
    """True proves A V <= C (1 + V) within the walls, for V the sum of squares of the unbounded states.

    That is Khasminskii's test. Disturbances are bounded, and so are terms that have an enclosure.
    """
    system = question.system
    box = (*walls, *(WHOLE_LINE,) * (system.ring.nvars() - len(walls)))
    boxes = [tight for piece in question.running if (tight := shrink(box, piece)) is not None]
    free = [axis for axis in range(system.dimension) if any(None in tight[axis] for tight in boxes)]
    size = sum((system.ring.gens()[axis] ** 2 for axis in free), system.ring.constant(0))
    growth = system.diffusion_generator(size)
    for jump in system.jumps:
        growth += jump.rate * mean_rise(system, jump, size)

    fast = [(powers, value) for powers, value in terms(growth) if sum(powers[axis] for axis in free) > 2]
    damping = [powers for powers, value in fast if value < 0 and not any(power % 2 for power in powers)]

    def is_outweighed(powers: tuple[int, ...]) -> bool:
        axis, *others = (axis for axis in free if powers[axis])
        return not others and any(sum(strong) == strong[axis] > powers[axis] for strong in damping)

    return all(powers in damping or is_outweighed(powers) for powers, _ in fast)
