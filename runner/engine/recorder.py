"""Measure the iterates, apart from the protocol."""

import sys

import numpy as np

from cpgd.agents.methods.base import Method
from cpgd.agents.shard.context import Context
from cpgd.agents.shard.meter import Meter, relayed_parts, relayed_violation
from cpgd.comm.arrays import Floats
from cpgd.comm.world import World

from .config import Recording

# Checkpoints store them in this order, so new ones go at the end.
COLUMNS: tuple[str, ...] = (
    "iteration",
    "rounds",
    "seconds",
    "sent",
    "numbers",
    "objective",
    "penalty",
    "violation",
)
COLUMNS += ("disagreement", "squared_distance", "gradients", "proxes")
SUMMED, LARGEST = [3, 4, 5, 6, 9, 10, 11], [0, 1, 2, 7, 8]  # over the ranks


def following(iteration: int, recording: Recording) -> int:
    """Return the next iteration to record: those with two significant digits, or 1, 2, 5, 10, …"""
    if not recording.history:
        return sys.maxsize
    if recording.every:
        return (iteration // recording.every + 1) * recording.every
    decade: int = 10 ** (len(str(iteration)) - 1)
    if recording.sparse:
        return next(n * decade for n in (1, 2, 5, 10) if n * decade > iteration)
    stride = max(decade // 10, 1)
    return (iteration // stride + 1) * stride


class Recorder:
    """Noting an iterate only copies it. A batch of them then costs one exchange and one sum."""

    def __init__(self, world: World, context: Context, recording: Recording) -> None:
        self._world, self._context, self._recording = world, context, recording
        self._exchange = world.exchange(context.shard.neighborhood.halo, recording.batch)
        self._meter = Meter(
            context.objective, context.projection, self._exchange, context.costs.terms
        )
        self._noted: list[tuple[float, ...]] = []
        self._rows: list[Floats] = [np.empty((0, len(COLUMNS)))]
        self._iterates: list[Floats] = [np.empty((context.size, 0))]

    def note(self, method: Method, iteration: int, seconds: float) -> None:
        sent, _, numbers = self._context.exchange.tally.tolist()
        self._exchange.own[:, len(self._noted)] = method.answer()
        calls = method.calls(iteration)
        self._noted.append((iteration, self._context.time_spent(), seconds, sent, numbers, *calls))
        if not self._recording.history:  # the run's last message from neighbor to neighbor
            self._exchange.swap()
        elif len(self._noted) == self._recording.batch:
            self._measure()

    def drain(self) -> tuple[Floats, Floats]:
        """Return the new rows of the history, and the own components' values in them."""
        if self._noted:
            self._measure()
        rows, iterates = np.concatenate(self._rows), np.hstack(self._iterates)
        del self._rows[1:], self._iterates[1:]
        return rows, iterates

    def _measure(self) -> None:
        exchange, count = self._exchange, len(self._noted)
        if self._recording.history:
            exchange.swap()
        local = np.empty((count, len(COLUMNS)))
        local[:, [0, 1, 2, 3, 4, 10, 11]] = self._noted
        local[:, 5:9], local[:, 9] = self._meter().T[:count], np.nan
        if (optimum := self._context.shard.optimum) is not None:
            shown = ~np.isnan(optimum)
            local[:, 9] = ((exchange.own[shown, :count] - optimum[shown, None]) ** 2).sum(axis=0)
        rows, order = np.empty(local.shape), SUMMED + LARGEST
        rows[:, order] = self._combined(local.T[order], len(SUMMED)).T
        if relayed := self._context.shard.relayed:
            parts = self._combined(relayed_parts(relayed, exchange.own[:, :count]), 1)
            rows[:, 7:9] = np.maximum(rows[:, 7:9], relayed_violation(relayed, parts))
        self._rows.append(rows)
        if self._recording.trajectories:
            self._iterates.append(exchange.own[:, :count].copy())
        self._noted.clear()

    def _combined(self, parts: Floats, sums: int) -> Floats:
        """Add the first so many parts over the ranks, and take the largest of the others."""
        given = (each.ravel().tolist() for each in (parts[:sums], parts[sums:]))
        return np.concatenate(self._world.combine(*given)).reshape(parts.shape)
