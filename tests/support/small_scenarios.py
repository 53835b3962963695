"""A small scenario for tests of constraints."""

import numpy as np

import cpgd


def wishing(centers, **more):
    """Each agent wants to be at its center."""
    centers = np.reshape(centers, (len(centers), -1))
    objective = {"type": "squared_distance", "center": {"each": centers}}
    agents = [{"ids": range(len(centers)), "dim": centers.shape[1], "objective": objective}]
    return cpgd.Scenario(agents=agents, **more)
