"""The drift, noise, jumps and disturbances of a spec, as a system in Ito form."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, cast

from sdeverify.core.model.polynomial import Poly, ring
from sdeverify.core.model.system import Channel, Disturbance, Jump, System, Term
from sdeverify.core.spec.errors import Refusal, quoted
from sdeverify.core.spec.limits import MAX_JUMPS
from sdeverify.core.spec.nodes import Items, Node, choice, fields
from sdeverify.core.spec.noise import covariance_of, ito_correction, split_column
from sdeverify.core.spec.scope import Scope, range_ends
from sdeverify.core.spec.shapes import diffusion_rows, square_rows, vector


@dataclass(frozen=True)
class Dynamics:
    """A system still in the scope's ring, where atoms stand in place of terms."""

    drift: Sequence[Poly]
    covariance: Sequence[Sequence[Poly]]
    channels: Sequence[Channel] | None
    jumps: Sequence[tuple[Jump, Node]]  # each with the node of its rate
    disturbances: Sequence[Disturbance]


def read_dynamics(
    scope: Scope, spec: Mapping[str, Node], variables: Sequence[str], disturbances: Mapping[str, Node]
) -> Dynamics:
    """`variables` are the declared ones; the states after them are ranged parameters, which stay put."""
    algebra, size = scope.algebra, len(scope.states)
    ranges = [_disturbance(scope, name, node) for name, node in disturbances.items()]
    drift = _coefficients(scope, vector(spec["drift"], variables, "drift", complete=True))
    calculus = choice(spec["calculus"], "calculus", ("ito", "stratonovich")) if "calculus" in spec else "ito"
    channels: list[Channel] | None = []
    covariance = [_coefficients(scope, [])] * size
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
        rows = diffusion_rows(node, variables)
        columns = [_coefficients(scope, column) for column in zip(*rows, strict=True)]
        with node.blamed():
            channels = [split_column(algebra, column) for column in columns if any(column)]
            covariance = covariance_of(algebra, channels, size)
            if calculus == "stratonovich":
                drift = _ito_drift(scope, drift, channels)
            if any(algebra.roots_in(entry) for channel in channels for entry in channel.direction):
                channels = None  # as polynomials they would not add up to the covariance
        scope.claim_atoms(node)
    jumps = _jumps(scope, spec["jumps"], variables) if "jumps" in spec else []
    return Dynamics(drift, covariance, channels, jumps, ranges)


def to_system(scope: Scope, dynamics: Dynamics) -> System:
    """Move to the problem's ring, keeping as terms only the atoms that did not cancel."""
    algebra, named = scope.algebra, len(scope.algebra.names)
    jumps = [jump for jump, _ in dynamics.jumps if jump.rate and any(jump.size)]
    polys = [*dynamics.drift, *(entry for row in dynamics.covariance for entry in row)]
    polys += [poly for jump in jumps for poly in (jump.rate, *jump.size)]
    polys += [poly for channel in dynamics.channels or () for poly in (channel.weight, *channel.direction)]
    kept = sorted(algebra.reached(polys) & algebra.atoms.keys()) if algebra.atoms else []
    target = ring(named + len(kept))
    positions = {old: new for new, old in enumerate([*range(named), *kept])}

    def move(poly: Poly) -> Poly:
        if poly.is_constant():
            return target.constant(poly.leading_coefficient() if poly else 0)
        return poly.project_to_context(target, mapping=positions)

    def move_all(polys: Sequence[Poly]) -> tuple[Poly, ...]:
        return tuple(map(move, polys))

    channels = [Channel(move(each.weight), move_all(each.direction)) for each in dynamics.channels or ()]
    atoms = [algebra.atoms[index] for index in kept]
    return System(
        drift=move_all(dynamics.drift),
        covariance=tuple(map(move_all, dynamics.covariance)),
        channels=None if dynamics.channels is None else tuple(channels),
        jumps=tuple(Jump(move(jump.rate), move_all(jump.size)) for jump in jumps),
        disturbances=tuple(dynamics.disturbances),
        terms=tuple(Term(cast(Any, atom.function), move(atom.argument), atom.text) for atom in atoms),
    )


def _coefficients(scope: Scope, nodes: Sequence[Node]) -> list[Poly]:
    """One polynomial for each state, with zeros after those that are given."""
    polys = [scope.coefficient(node) for node in nodes]
    return polys + [scope.algebra.number(0)] * (len(scope.states) - len(polys))


def _disturbance(scope: Scope, name: str, node: Node) -> Disturbance:
    what = f"the disturbance {quoted(name)}"
    low, high = (scope.number(end, f"an end of {what}") for end in range_ends(node, what))
    if low > high:
        raise node.error(f"the range of {what} is empty; put the lower end first")
    return Disturbance(name, low, high)


def _covariance(scope: Scope, node: Node, size: int) -> list[list[Poly]]:
    rows = square_rows(node, "covariance", size)
    matrix = [_coefficients(scope, row) for row in rows]
    for i in range(size):
        for j in range(i):
            if matrix[i][j] != matrix[j][i]:
                raise rows[i][j].error(
                    f"`covariance` must be symmetric, but row {i + 1}, column {j + 1} differs from "
                    f"row {j + 1}, column {i + 1}; if this is sigma itself, call it `diffusion`"
                )
    return matrix + [_coefficients(scope, [])] * (len(scope.states) - size)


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


def _jumps(scope: Scope, node: Node, variables: Sequence[str]) -> list[tuple[Jump, Node]]:
    entries = node.items if isinstance(node, Items) else (node,)
    if len(entries) > MAX_JUMPS:
        raise node.error(f"the spec has more than the limit of {MAX_JUMPS} jumps")
    jumps = []
    for entry in entries:
        given = fields(entry, ("rate", "size"), "a jump such as `{rate: 0.1, size: [1]}`")
        if len(given) < 2:
            raise entry.error("a jump needs both `rate` and `size`, as in `{rate: 0.1, size: [1]}`")
        nodes = [given["rate"], *vector(given["size"], variables, "size", complete=False)]
        rate, size = scope.coefficient(nodes[0]), _coefficients(scope, nodes[1:])
        for part, poly in zip(nodes, [rate, *size], strict=False):
            with part.blamed():
                atoms = [index for index in scope.algebra.used(poly) if index in scope.algebra.atoms]
            if atoms:
                raise part.error(
                    "the rate and size of a jump must be polynomials with rational coefficients, and "
                    f"{quoted(scope.algebra.atoms[atoms[0]].text)} is not; use a polynomial in its place"
                )
        jumps.append((Jump(rate, tuple(size)), given["rate"]))
    return jumps
