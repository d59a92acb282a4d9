"""The drift, noise, jumps and disturbances of a spec, as a system in Ito form."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from sdeverify.core.model.polynomial import Poly
from sdeverify.core.model.system import Channel, Disturbance, Jump, System
from sdeverify.core.spec.declarations import Declarations
from sdeverify.core.spec.errors import Refusal, quoted
from sdeverify.core.spec.jumps import Jumps, read_jumps
from sdeverify.core.spec.nodes import Node, choice
from sdeverify.core.spec.noise import covariance_of, ito_correction, split_column
from sdeverify.core.spec.scope import Scope, range_ends
from sdeverify.core.spec.shapes import diffusion_columns, square_matrix, vector


@dataclass(frozen=True)
class Dynamics:
    """A system still in the scope's ring, where atoms stand in place of terms."""

    drift: Sequence[Poly]
    covariance: Sequence[Sequence[Poly]]
    channels: Sequence[Channel] | None
    jumps: Jumps
    disturbances: Sequence[Disturbance]
    noise: Sequence[Sequence[Poly]]  # the columns of `diffusion`, as written
    is_stratonovich: bool


def read_dynamics(scope: Scope, spec: Mapping[str, Node], declared: Declarations) -> Dynamics:
    algebra, size, variables = scope.algebra, len(scope.states), declared.variables
    ranges = [_disturbance(scope, name, node) for name, node in declared.disturbances.items()]
    drift = _padded(scope, vector(scope, spec["drift"], variables, "drift", complete=True))
    calculus = choice(spec["calculus"], "calculus", ("ito", "stratonovich")) if "calculus" in spec else "ito"
    channels: list[Channel] | None = []
    covariance, columns = [_padded(scope, [])] * size, []
    if "covariance" in spec:
        if "diffusion" in spec:
            raise spec["covariance"].error("give `diffusion` or `covariance`, not both")
        if calculus == "stratonovich":
            raise spec["calculus"].error(
                "Stratonovich noise needs `diffusion`: the covariance alone does not fix its drift"
            )
        channels, covariance = None, _covariance(scope, spec["covariance"], len(variables))
    elif "diffusion" in spec:
        node = spec["diffusion"]
        columns = [_padded(scope, column) for column in diffusion_columns(scope, node, variables)]
        with node.blamed():
            channels = [split_column(algebra, column) for column in columns if any(column)]
            covariance = covariance_of(algebra, channels, size)
            if calculus == "stratonovich":
                drift = _ito_drift(scope, drift, channels)
            if any(algebra.roots_in(entry) for channel in channels for entry in channel.direction):
                channels = None  # as polynomials they would not add up to the covariance
        scope.claim_atoms(node)
    jumps = read_jumps(scope, declared.jumps, variables)
    return Dynamics(drift, covariance, channels, jumps, ranges, columns, calculus == "stratonovich")


def to_system(scope: Scope, dynamics: Dynamics) -> System:
    """Move to the problem's ring, keeping only the atoms and draws that did not cancel."""
    jumps = [jump for jump in dynamics.jumps.jumps if jump.rate and any(jump.size)]
    polys = [poly for jump in jumps for poly in (jump.rate, *jump.size)]
    drawn = scope.algebra.reached(polys) if dynamics.jumps.draws else set()
    draws = {i: draw for i, draw in enumerate(dynamics.jumps.draws, scope.first_draw) if i in drawn}
    polys += [poly for draw in draws.values() for poly in draw.parameters]
    polys += [*dynamics.drift, *(entry for row in dynamics.covariance for entry in row)]
    polys += [poly for channel in dynamics.channels or () for poly in (channel.weight, *channel.direction)]
    move, terms = scope.algebra.export([*range(scope.first_draw), *draws], polys)

    def move_all(polys: Sequence[Poly]) -> tuple[Poly, ...]:
        return tuple(map(move, polys))

    channels = [Channel(move(each.weight), move_all(each.direction)) for each in dynamics.channels or ()]
    return System(
        drift=move_all(dynamics.drift),
        covariance=tuple(map(move_all, dynamics.covariance)),
        channels=None if dynamics.channels is None else tuple(channels),
        jumps=tuple(Jump(move(jump.rate), move_all(jump.size)) for jump in jumps),
        disturbances=tuple(dynamics.disturbances),
        terms=terms,
        draws=tuple(replace(draw, parameters=move_all(draw.parameters)) for draw in draws.values()),
    )


def _padded(scope: Scope, polys: Sequence[Poly]) -> list[Poly]:
    """With a zero for each ranged parameter, a state that stays put."""
    return [*polys, *[scope.algebra.number(0)] * (len(scope.states) - len(polys))]


def _disturbance(scope: Scope, name: str, node: Node) -> Disturbance:
    what = f"the disturbance {quoted(name)}"
    low, high = (scope.number(end, f"an end of {what}") for end in range_ends(node, what))
    if low > high:
        raise node.error(f"the range of {what} is empty; put the lower end first")
    return Disturbance(name, low, high)


def _covariance(scope: Scope, node: Node, size: int) -> list[list[Poly]]:
    matrix = [_padded(scope, row) for row in square_matrix(scope, node, "covariance", size)]
    for i in range(size):
        for j in range(i):
            if matrix[i][j] != matrix[j][i]:
                raise node.error(
                    f"`covariance` must be symmetric, but row {i + 1}, column {j + 1} differs from "
                    f"row {j + 1}, column {i + 1}; if this is sigma itself, call it `diffusion`"
                )
    return matrix + [_padded(scope, [])] * (len(scope.states) - size)


def _ito_drift(scope: Scope, drift: Sequence[Poly], channels: Sequence[Channel]) -> list[Poly]:
    algebra = scope.algebra
    reached = algebra.reached(poly for each in channels for poly in (each.weight, *each.direction))
    for index in range(len(scope.states) + 1, len(algebra.names)):
        if index in reached:
            raise Refusal(
                f"Stratonovich noise cannot depend on the disturbance {quoted(algebra.names[index])}, which "
                "need not be smooth; write the system in Ito form, or make it a parameter with a range"
            )
    corrections = [ito_correction(algebra, channel) for channel in channels]
    return [algebra.add(parts) for parts in zip(drift, *corrections, strict=True)]
