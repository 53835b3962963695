"""What a figure calls a constraint: the user's name for it, or else plain words."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from cpgd.agents.batch import flattened
from cpgd.agents.kinds import set_kind
from cpgd.agents.problem.problem import Problem

# The names that the scenario's reader makes up from a block's place.
BY_PLACE = re.compile(r"(constraints|costs)(\[|$)|set( \d+)? of ")


def listing(ids: Sequence[str]) -> str:
    """List agents briefly, such as `9, 10, 13–20` or `ada, ben and 4 more`."""
    runs: list[list[str]] = []  # of consecutive numbers
    for name in ids:
        if runs and name.isdecimal() and runs[-1][-1] == str(int(name) - 1):
            runs[-1].append(name)
        else:
            runs.append([name])
    parts = []
    for run in runs:
        parts += [f"{run[0]}–{run[-1]}"] if len(run) > 2 else run
    if len(parts) <= 4:
        return ", ".join(parts)
    return f"{ids[0]}, {ids[1]} and {len(ids) - 2:,} more"


def in_words(problem: Problem | None, names: Sequence[str]) -> list[str]:
    """Take names as multipliers.csv has them, and describe those that the user did not choose."""
    wanted = [name for name in dict.fromkeys(names) if BY_PLACE.match(name)]
    if problem is None or not wanted:
        return list(names)
    every = problem.names.of_sorted(np.arange(problem.names.total))
    labels = np.flatnonzero(np.isin(every, wanted))
    sets = flattened(problem.own_sets + problem.constraints)
    nouns = [set_kind(batch).noun or batch.kind for batch in sets]
    nouns += [f"{batch.kind} cost" for batch in problem.costs]
    words: dict[str, str] = {}
    seen: Counter[str] = Counter()
    for batch, noun in zip(sets + problem.costs, nouns, strict=True):
        for row in np.flatnonzero(np.isin(batch.label, labels)):
            name = str(every[batch.label[row]])
            if name in words:
                continue
            agents = problem.ids[np.unique(problem.agent_of[batch.index[row]])].tolist()
            what = noun.replace("_", " ")
            if len(agents) > 1:
                text = f"{what} over {listing(agents)}"
            else:
                text = f"{agents[0]}'s own {what}"
            seen[text] += 1
            words[name] = text if seen[text] == 1 else f"{text} ({seen[text]})"
    return [words.get(name, name) for name in names]
