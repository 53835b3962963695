"""The weighted projection onto a box cut by a ball."""

import numpy as np

from cpgd.agents.batch import require
from cpgd.agents.rounding import NOISE, RELATIVE
from cpgd.comm.arrays import Floats

from .ball import project_on_ball
from .base import Projector


def boxed_ball(
    center: Floats, radius: Floats, lower: Floats, upper: Floats, weights: Floats
) -> Projector:
    """The projection is clip(center + weights·(v − center)/(weights + μ)) for some μ ≥ 0.

    As μ grows, each component leaves one bound and arrives another. A bisection over those
    events finds the components that are free at the solution. Those are projected on a ball.
    """
    lower, upper = lower - center, upper - center
    least = np.abs(np.clip(0, lower, upper))  # each component's distance from the center, as μ → ∞
    rounding = RELATIVE * (radius + np.abs(center).max(axis=1)) + NOISE
    fits = np.linalg.norm(least, axis=1) <= radius + rounding
    require(fits, None, "the sets have no point in common: the box lies outside the ball")
    every = np.arange(len(weights))

    def project(v: Floats) -> Floats:
        u = v - center
        boxed = np.clip(u, lower, upper)
        most = np.abs(boxed)  # and at μ = 0
        weighted = weights * np.abs(u)
        if not (np.linalg.norm(most, axis=1) > radius).any():
            return center + boxed
        with np.errstate(divide="ignore", invalid="ignore"):
            leaves = np.where(most > least, np.maximum(weighted / most - weights, 0), 0)
            arrives = np.where(most > least, weighted / least - weights, 0)
        events = np.sort(np.hstack([np.zeros((len(v), 1)), leaves, arrives]), axis=1)

        def distances(mu: Floats) -> Floats:
            return np.clip(weighted / (weights + mu), least, most)

        low, high = np.zeros(len(v), np.intp), np.full(len(v), events.shape[1])
        for _ in range(events.shape[1].bit_length()):
            middle = (low + high) // 2
            beyond = np.linalg.norm(distances(events[every, middle, None]), axis=1) > radius
            low = np.where(beyond, middle, low)
            high = np.where(beyond, high, middle)
        mu = events[every, low, None]
        free = (leaves <= mu) & (mu < arrives)
        held = distances(mu)
        room = np.sqrt(np.maximum(radius**2 - ((held * ~free) ** 2).sum(axis=1), 0))
        placed = np.clip(project_on_ball(np.abs(u) * free, weights, room), least, most)
        return center + np.copysign(np.where(free, placed, held), boxed)

    return project
