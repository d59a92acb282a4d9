"""The columns of a diffusion matrix sigma, whether the spec gave them or only sigma sigma^T."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from sdeverify.core.model.system import Channel, System
from sdeverify.core.model.terms import depends_on
from sdeverify.numeric.evaluation import TINY, Floats, Table


@dataclass(frozen=True)
class Column:
    """One noise; or, with `states`, a noise for each of those that moves it alone and follows it alone."""

    at: Callable[[Floats, Floats, Floats], Floats]  # of states, time and disturbances
    first_shock: int
    states: list[int] | None = None

    def own(self, shocks: Floats, dimension: int) -> Floats:
        """The shocks that multiply this column."""
        if self.states is None:
            return shocks[self.first_shock : self.first_shock + 1]
        spread = np.zeros((dimension, shocks.shape[1]))
        spread[self.states] = shocks[self.first_shock : self.first_shock + len(self.states)]
        return spread


class Noise:
    """sigma as a constant block, `fixed`, beside columns that vary."""

    def __init__(self, system: System) -> None:
        n, origin = system.dimension, np.zeros((system.dimension, 1))
        entries = [entry for row in system.covariance for entry in row]
        varies = bool(depends_on(system, [entry for entry in entries if not entry.is_constant()]))
        constant = np.zeros((n, n)) if varies else Table(system, entries)(origin).reshape(n, n)
        private: dict[int, Channel] = {}
        shared = []
        for channel in system.channels or () if varies else ():
            moved = [i for i, entry in enumerate(channel.direction) if entry]
            used = depends_on(system, [channel.weight, *(channel.direction[i] for i in moved)])
            if not used:
                column = _channel(
                    Table(system, [channel.weight, *channel.direction]), origin, origin[0], origin
                )
                constant += column @ column.T
            elif len(moved) == 1 and moved[0] not in private and all(i in moved or i >= n for i in used):
                private[moved[0]] = channel
            else:
                shared.append(channel)
        self.constant_covariance, self.fixed = constant, _thin_root(constant)
        self.count, self.cost, self.calls, self.rows = self.fixed.shape[1], 0.0, 0, 0
        self.varying: list[Column] = []

        if varies and system.channels is None:
            table = Table(system, entries)
            for index in (i for i in range(n) if system.covariance[i][i]):
                self._add(partial(_cholesky_column, table, index), table)
                self.cost, self.calls = self.cost + 2 * n * n * index, self.calls + 6 * index
            self.rows = 3 * n * n
        for channel in shared:
            table = Table(system, [channel.weight, *channel.direction])
            self._add(partial(_channel, table), table)
        if private:
            zero = system.ring.constant(0)
            weights = [private[i].weight if i in private else zero for i in range(n)]
            table = Table(
                system, weights + [private[i].direction[i] if i in private else zero for i in range(n)]
            )
            self._add(partial(_channel, table), table, list(private) if n > 1 else None)
        self.cost += 3 * n * len(self.varying)

    def _add(
        self, at: Callable[[Floats, Floats, Floats], Floats], table: Table, states: list[int] | None = None
    ) -> None:
        self.varying.append(Column(at, self.count, states))
        self.count += len(states or [0])
        self.cost, self.calls = self.cost + table.cost, self.calls + table.calls + 4

    def columns(self, states: Floats, time: Floats, inputs: Floats) -> Floats:
        """All of sigma, with shape (noises, n, paths)."""
        columns = np.zeros((self.count, *states.shape))
        columns[: self.fixed.shape[1]] = self.fixed.T[:, :, None]
        for column in self.varying:
            values = column.at(states, time, inputs)
            if column.states is None:
                columns[column.first_shock] = values
            else:
                columns[column.first_shock + np.arange(len(column.states)), column.states] = values[
                    column.states
                ]
        return columns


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


def _channel(table: Table, states: Floats, time: Floats, inputs: Floats) -> Floats:
    """From one weight, or one for each state, and then the direction."""
    values, n = table(states, time, inputs), len(states)
    return np.asarray(np.sqrt(np.maximum(values[:-n], 0.0)) * values[-n:])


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
