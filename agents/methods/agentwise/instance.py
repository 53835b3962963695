"""One agent's instance of an algorithm: made, called and stored with care for its mistakes."""

import copy
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from cpgd.comm.arrays import Floats, Ints

from .agent import Agent, own_state, restore_own
from .storage import packed, unpacked

FLOAT = np.dtype(float)


class Mistake(Exception):
    """The algorithm broke a rule of the interface."""


class Instance:
    def __init__(self, factory: Callable[..., Any], agent: Agent, args: Mapping[str, Any]) -> None:
        args = copy.deepcopy(args)
        self.agent, self.made = agent, factory(agent, **args)
        self._given = [value for value in args.values() if callable(value)]
        for method in ("send", "receive"):
            if not callable(getattr(self.made, method, None)):
                raise Mistake(f"the algorithm has no method '{method}'")

    def x(self) -> Floats:
        if (x := getattr(self.made, "x", None)) is None:
            raise Mistake("the algorithm has no attribute 'x', the agent's current answer")
        vector = numbers(x, "x")
        if vector.size != self.agent.dim:
            raise Mistake(f"x has shape {vector.shape}, and the agent's is ({self.agent.dim},)")
        return vector.ravel()

    def shift(self, source: Ints) -> None:
        """Move the state along a horizon. Only the class knows what, besides x, has to move."""
        if hasattr(self.made, "shift_horizon"):
            self.made.shift_horizon(source)
            return
        shifted = self.x()[source].reshape(np.shape(self.made.x))
        with suppress(AttributeError):  # an x that is computed from other state cannot be set
            self.made.x = shifted

    def addressed(self, sent: Mapping[Any, Any]) -> dict[str, Floats]:
        for name in sent:
            if str(name) not in self.agent.neighbors:
                raise Mistake(f"send has a message for {name!r}, which is not a neighbor")
        return {str(j): numbers(m, "a message") for j, m in sent.items() if m is not None}

    def _known(self) -> dict[str, object]:
        """Name the agent and its parts, which a resumed run has again."""
        agent, parts = self.agent, vars(self.agent)
        known = {"agent": agent} | {
            n: parts[n] for n in ("cliques", "coupling", "rng") if n in parts
        }
        return known | {f"clique {n}": part for n, part in enumerate(parts.get("cliques", ()))}

    def _attributes(self) -> dict[str, Any]:
        made = self.made
        slots = [name for kind in type(made).__mro__ for name in vars(kind).get("__slots__", ())]
        named = {n: getattr(made, n) for n in slots if hasattr(made, n) and n[:2] != "__"}
        return named | getattr(made, "__dict__", {})

    def saved(self, mail: Any) -> tuple[bytes, dict[str, str]]:
        """Return the state, and the attributes that it lacks, but for functions in the args."""
        known, attributes = self._known(), self._attributes()
        outer = packed({"own": own_state(self.agent), "mail": mail, "known": list(known)}, {})[0]
        inner, left_out = packed(attributes, known)
        left_out = {
            n: k for n, k in left_out.items() if not any(attributes[n] is v for v in self._given)
        }
        return len(outer).to_bytes(8) + outer + inner, left_out

    def restore(self, blob: bytes) -> Any:
        """Return the mail that was saved with the state."""
        end = 8 + int.from_bytes(blob[:8])
        outer = unpacked(blob[8:end], {})
        restore_own(self.agent, outer["own"])
        for name in {"cliques", "coupling"}.intersection(outer["known"]):
            getattr(self.agent, name)
        before = self._attributes()
        for name, value in unpacked(blob[end:], self._known()).items():
            if before.get(name, before) is not value:
                setattr(self.made, name, value)
        return outer["mail"]


def numbers(value: Any, what: str) -> Floats:
    if type(value) is np.ndarray and value.dtype is FLOAT:
        return value
    try:
        array = np.asarray(value)
    except ValueError:
        raise Mistake(f"{what} has parts of different shapes; join them into one array") from None
    if array.dtype.kind not in "biuf":
        kind = array.dtype if array.dtype != object else type(value).__name__
        raise Mistake(f"{what} must be an array of real numbers, not {kind}")
    return array.astype(float, copy=False)


def unstored(left_out: Mapping[str, str]) -> list[str]:
    return [
        f"a checkpoint cannot store the algorithm's attribute '{name}', which holds a {kind}; a "
        f"resumed run has what __init__ puts there"
        for name, kind in left_out.items()
    ]
