"""When the other engines are likely to bound a risk better than a mesh, and how the budget is then shared."""

from sdeverify.engines.interface import Context
from sdeverify.engines.spline.first_mesh import needs_clock
from sdeverify.engines.spline.opening import Opening
from sdeverify.engines.spline.side import Side

RARE = 1e-3  # below it, the exponential barriers of other engines often give the better upper bound
RAREST = 1e-20  # below it, the rounding of a spline's larger coefficients swamps the risk
SHARE = 0.72  # of the budget; the rest is for the other engines, should the promise be missed
RARE_SHARE = 0.75  # the same for a rare risk, which is mostly for the lower bound
REMOTE_SHARE = 0.05  # the same if failure is out of reach, so that no lower bound is in sight
_AGREE = 1.2  # two estimates this close are believed, since the two bounds have different meshes
NEAR = 0.5  # a width that those engines will not better with what is then left


class Rivalry:
    def __init__(self, context: Context, opening: Opening) -> None:
        self.context, self.opening = context, opening
        self.is_alone = context.problem.settings.template == "spline"
        self.has_given_way = False

    def is_rare(self, sides: list[Side]) -> bool:
        """With several states. A coarse mesh overrates a rare risk, so until then the trial paths count."""
        if self.context.problem.system.dimension == 1 or self.context.bounds[0] > RARE:
            return False
        resolved = [side.last.estimate for side in sides if side.is_resolved]
        estimates, pilot = [side.last.estimate for side in sides if side.outcomes], self.opening.pilot
        if len(estimates) > 1 and max(estimates) < _AGREE * min(estimates):
            resolved = resolved or estimates
        return min(resolved) < RARE if resolved else pilot.risk < RARE or not pilot.plain.hit.any()

    def hopeless(self, sides: list[Side]) -> list[Side]:
        """An upper bound on a rare risk that is still far off is left to the other engines."""
        if self.is_alone or not self.is_rare(sides):
            return []
        tried = (side for side in sides if side.sign > 0 and len(side.outcomes) >= 3)
        return [side for side in tried if not side.is_resolved and side.loss > 10 * RARE]

    def is_too_rare(self, sides: list[Side]) -> bool:
        is_tiny = (len(side.outcomes) > 1 and abs(side.last.estimate) < RAREST for side in sides)
        return all(is_tiny) and self.context.bounds[1] < RARE and not self.is_alone

    def is_ahead(self, sides: list[Side]) -> bool:
        """The bounds are near, and the other engines have had their turn or would make nothing of one."""
        low, high = self.context.bounds
        is_plain = self.context.problem.horizon is not None and not self.is_rare(sides)
        is_near = self.context.threshold is None and high <= low * (1 + NEAR)
        return is_near and (is_plain or self._have_had_their_turn(sides))

    def share(self, sides: list[Side], lacks_lower: bool) -> float:
        """Of the budget, for the meshes."""
        if not self.is_rare(sides):
            return 1.0 if self.is_ahead(sides) or self._is_unrivalled else SHARE
        if self.is_alone or self._have_had_their_turn(sides):
            return 1.0
        return REMOTE_SHARE if lacks_lower else RARE_SHARE

    @property
    def _is_unrivalled(self) -> bool:
        """With a horizon and at most two axes, no other engine comes near on a risk that is not rare."""
        problem = self.context.problem
        return (
            problem.horizon is not None and problem.system.dimension + needs_clock(self.opening.question) < 3
        )

    def _have_had_their_turn(self, sides: list[Side]) -> bool:
        return self.has_given_way or any(side.mesh.tail for side in sides)
