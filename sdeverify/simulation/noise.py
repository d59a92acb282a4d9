"""The columns of a diffusion matrix sigma, whether the spec gave them or only sigma sigma^T."""

import math
from collections.abc import Callable
from functools import partial
from typing import TypeAlias

import numpy as np

from sdeverify.core.model.polynomial import constant_term, rational
from sdeverify.core.model.system import Channel, System
from sdeverify.simulation.table import TINY, Floats, Table, depends_on

Column: TypeAlias = Callable[[Floats, Floats, Floats], Floats]  # of states, time and disturbances


class Noise:
    """sigma as a constant block, `fixed`, beside columns that vary."""

    def __init__(self, system: System) -> None:
        n = system.dimension
        origin = np.zeros((n, 1))
        entries = [entry for row in system.covariance for entry in row]
        constant = np.zeros((n, n))
        self.varying: list[Column] = []
        self.cost = 0.0
        if not depends_on(system, entries):
            constant = Table(system, entries)(origin).reshape(n, n)
        elif system.channels is None:
            table = Table(system, entries)
            noisy = [i for i in range(n) if not system.covariance[i][i].is_zero()]
            self.varying = [partial(_cholesky_column, table, index) for index in noisy]
            self.cost = len(noisy) * (table.cost + n**3)
        else:
            for channel in system.channels:
                polys = [channel.weight, *channel.direction]
                table = Table(system, polys)
                if depends_on(system, polys):
                    self.varying.append(_column(system, channel) or partial(_channel, table))
                    self.cost += table.cost + 2 * n
                else:
                    column = _channel(table, origin, origin[0], origin)
                    constant += column @ column.T
        self.constant_covariance = constant
        self.fixed = _thin_root(constant)
        self.count = self.fixed.shape[1] + len(self.varying)

    def columns(self, states: Floats, time: Floats, inputs: Floats) -> Floats:
        """All of sigma, with shape (noises, n, paths)."""
        fixed = [np.broadcast_to(column[:, None], states.shape) for column in self.fixed.T]
        varying = [column(states, time, inputs) for column in self.varying]
        return np.array(fixed + varying).reshape(self.count, *states.shape)


def square_root(covariance: Floats) -> Floats:
    """A square R with R R^T = `covariance`, found on the correlations so that units do not matter."""
    scales, values, vectors = _correlation_spectrum(covariance)
    root: Floats = scales[:, None] * (vectors * np.sqrt(values)) @ vectors.T
    return root


def _thin_root(covariance: Floats) -> Floats:
    scales, values, vectors = _correlation_spectrum(covariance)
    root: Floats = (scales[:, None] * vectors * np.sqrt(values))[:, values > 1e-12]
    return root


def _correlation_spectrum(covariance: Floats) -> tuple[Floats, Floats, Floats]:
    scales = np.sqrt(np.maximum(np.diag(covariance), 0.0))
    divisors = np.where(scales > 0, scales, 1.0)
    values, vectors = np.linalg.eigh(covariance / divisors[:, None] / divisors)
    return scales, np.maximum(values, 0.0), vectors


def _column(system: System, channel: Channel) -> Column | None:
    """A channel of constant weight, with the square root taken once."""
    if not channel.weight.is_constant():
        return None
    root = rational(math.sqrt(max(float(constant_term(channel.weight)), 0.0)))
    return Table(system, [root * entry for entry in channel.direction])


def _channel(table: Table, states: Floats, time: Floats, inputs: Floats) -> Floats:
    values = table(states, time, inputs)
    column: Floats = np.sqrt(np.maximum(values[0], 0.0)) * values[1:]
    return column


def _cholesky_column(table: Table, index: int, states: Floats, time: Floats, inputs: Floats) -> Floats:
    """One column of the Cholesky factor. A pivot that is not positive gives a column of zeros."""
    n = len(states)
    rest = table(states, time, inputs).reshape(n, n, -1)
    negligible = 1e-12 * np.abs(rest[range(n), range(n)]) + TINY
    for j in range(index + 1):
        column = rest[j] / np.sqrt(np.where(rest[j, j] > negligible[j], rest[j, j], np.inf))
        if j < index:
            rest -= column[:, None] * column
    column[:index] = 0.0
    return np.asarray(column)
