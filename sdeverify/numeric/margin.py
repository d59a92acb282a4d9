"""How far states are from a region."""

import numpy as np

from sdeverify.core.model.sets import Region
from sdeverify.numeric.evaluation import Floats, Indices, Space, Table


class Margin:
    """A continuous function of the state and time that is at least 0 exactly on a region.

    `table` has a row for each distinct constraint, and `pieces` the rows of each piece.
    """

    def __init__(self, space: Space, region: Region) -> None:
        keys = [[(str(each.poly), each.relation) for each in piece] for piece in region]
        distinct = {
            key: constraint
            for piece, own in zip(region, keys, strict=True)
            for key, constraint in zip(own, piece, strict=True)
        }
        rows = {key: row for row, key in enumerate(distinct)}
        self.table = Table(space, [constraint.poly for constraint in distinct.values()])
        self.equalities = np.array([relation == "==" for _, relation in distinct], dtype=bool)
        self.pieces = [np.array([rows[key] for key in own], dtype=np.intp) for own in keys]
        self.cost = self.table.cost + 2 * sum(map(len, keys))

    def units(self, states: Floats, time: float | Floats = 0.0) -> Floats:
        """A typical size of each constraint, to make them comparable."""
        sizes = np.abs(self.table(states, time)).mean(axis=1, keepdims=True)
        return np.where(sizes > 0, sizes, 1.0)

    def __call__(
        self,
        states: Floats,
        units: Floats | float = 1.0,
        pieces: list[Indices] | None = None,
        time: float | Floats = 0.0,
    ) -> Floats:
        values = self.table(states, time) / units
        values[self.equalities] = -np.abs(values[self.equalities])
        best = np.full(states.shape[1], -np.inf)
        for piece in pieces or self.pieces:
            np.maximum(best, values[piece].min(axis=0, initial=np.inf), out=best)
        return best
