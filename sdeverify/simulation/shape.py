"""The old name, until report/ has moved."""

import numpy as np

from sdeverify.core.model.problem import Geometry, Problem, Sets
from sdeverify.core.model.sets import Region
from sdeverify.core.model.system import System
from sdeverify.numeric import shape
from sdeverify.numeric.shape import Shape

__all__ = ["Shape", "shapes_of"]


def shapes_of(system: System, region: Region, rng: np.random.Generator) -> list[Shape]:
    sets = Sets(region, region, region)
    return shape.shapes_of(Problem("", (), system, sets, sets, Geometry(sets)), region, rng)
