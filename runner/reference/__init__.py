"""The reference solve: find the optimum that a run is measured against."""
