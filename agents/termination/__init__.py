"""When a run ends, and how. All of this is arithmetic on a few numbers, and sends no message.

A run is *checked* every few iterations, as `schedule.py` decides. A check gathers the numbers of
`statistics.py` over all ranks, and the first rule of `rules.py` that applies gives a `Status`.

The *first size* is the largest magnitude in the run's first iterate. It is the problem's own scale,
and stands in where x is near 0. The *exact methods* are those of `methods/splitting`. They keep a
copy of a component for each set that holds it, which is an *entry*, and measure in a weighted norm.
An entry's projection is p, and their step is α.

Under `coordination: neighbors`, global sums travel along a spanning *tree* of the agents. They
*piggyback* if they go with the method's own messages, and so take no rounds of their own.
"""
