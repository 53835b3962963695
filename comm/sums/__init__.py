"""Sums and maxima over all agents, by a coordinator or along a spanning tree."""
