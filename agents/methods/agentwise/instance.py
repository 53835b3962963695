"""One agent's instance of an algorithm: made, called and stored with care for its mistakes."""

import copy
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from cpgd.agents.user_code import describe, files_of
from cpgd.comm.arrays import Floats, Ints

from .agent import Agent
from .agent_state import AgentState
from .storage import packed, unpacked

FLOAT = np.dtype(float)
LENGTH_BYTES = 8  # a saved instance starts with the length of the part that the run wrote

Factory = Callable[..., Any]  # takes an `Agent` and the args, and returns the algorithm's object


class Mistake(Exception):
    """The algorithm broke a rule of the interface."""


class Saved(NamedTuple):
    data: bytes
    left_out: dict[str, str]  # the type of each attribute that could not be stored


class Instance:
    def __init__(self, factory: Factory, state: AgentState, args: Mapping[str, Any]) -> None:
        self.state = state
        self.agent = Agent(state)
        first = int(state.problem.components[0])
        self.components = slice(first, first + self.agent.dim)  # of the rank's x
        self._shape = (self.agent.dim,)
        args = copy.deepcopy(args)  # or else agents could share data through them
        self.algorithm = factory(self.agent, **args)
        self._given_functions = [value for value in args.values() if callable(value)]
        for method in ("send", "receive"):
            if not callable(getattr(self.algorithm, method, None)):
                raise Mistake(f"the algorithm has no method '{method}'")

    def x(self) -> Floats:
        x = getattr(self.algorithm, "x", None)
        if type(x) is np.ndarray and x.dtype is FLOAT and x.shape == self._shape:
            return x  # the usual case, which every round pays for
        if x is None:
            raise Mistake("the algorithm has no attribute 'x', the agent's current answer")
        vector = as_floats(x, "x")
        if vector.size != self.agent.dim:
            raise Mistake(f"x has shape {vector.shape}, and the agent's is ({self.agent.dim},)")
        return vector.ravel()

    def addressed(self, sent: Mapping[Any, Any]) -> dict[str, Floats]:
        """Check the messages that `send` has returned for single neighbors."""
        for name in sent:
            if str(name) not in self.agent.neighbors:
                raise Mistake(f"send has a message for {name!r}, which is not a neighbor")
        return {
            str(name): as_floats(message, "a message")
            for name, message in sent.items()
            if message is not None
        }

    def shift(self, source: Ints) -> None:
        """Move the state along a horizon. Only the class knows what, besides x, has to move."""
        if hasattr(self.algorithm, "shift_horizon"):
            self.algorithm.shift_horizon(source)
            return
        shifted = self.x()[source].reshape(np.shape(self.algorithm.x))
        with suppress(AttributeError):  # an x that is computed from other state cannot be set
            self.algorithm.x = shifted

    def set_attributes(self, values: Mapping[str, object]) -> None:
        for name, value in values.items():
            setattr(self.algorithm, name, value)

    def saved(self, mail: object) -> Saved:
        """Store the agent's state and the `mail` under way to it, and then the attributes."""
        known, attributes = self._known(), self._attributes()
        of_run, _ = packed({"own": self.state.saved(), "mail": mail, "known": list(known)}, {})
        of_algorithm, left_out = packed(attributes, known)
        # A resumed run passes the same functions again, so those are no loss.
        given = {id(function) for function in self._given_functions}
        lost = {name: kind for name, kind in left_out.items() if id(attributes[name]) not in given}
        return Saved(len(of_run).to_bytes(LENGTH_BYTES) + of_run + of_algorithm, lost)

    def restore(self, data: bytes) -> Any:
        """Take over what `saved` stored, and return its mail."""
        end = LENGTH_BYTES + int.from_bytes(data[:LENGTH_BYTES])
        of_run = unpacked(data[LENGTH_BYTES:end], {})
        self.state.restore(of_run["own"], of_run["known"])
        present = self._attributes()
        for name, value in unpacked(data[end:], self._known()).items():
            if name not in present or present[name] is not value:
                setattr(self.algorithm, name, value)
        return of_run["mail"]

    def _known(self) -> dict[str, object]:
        """Name the agent and its parts, which a resumed run has again."""
        return {"agent": self.agent, **self.state.parts()}

    def _attributes(self) -> dict[str, object]:
        """Return what the algorithm's object holds, in slots or in its dictionary."""
        algorithm = self.algorithm
        attributes = {}
        for base in type(algorithm).__mro__:
            for name in base.__dict__.get("__slots__", ()):
                if hasattr(algorithm, name) and not name.startswith("__"):
                    attributes[name] = getattr(algorithm, name)
        return attributes | getattr(algorithm, "__dict__", {})


def as_floats(value: object, what: str) -> Floats:
    """Convert what an algorithm has handed over. `what` names it in a mistake."""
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


def explained(error: BaseException, factory: Factory) -> str:
    """Say what went wrong in an algorithm, and for an exception, in which of its lines."""
    if isinstance(error, Mistake):
        return str(error)
    return describe(error, *files_of(factory))


def unstored_warnings(left_out: Mapping[str, str]) -> list[str]:
    return [
        f"a checkpoint cannot store the algorithm's attribute '{name}', which holds a {kind}; a "
        f"resumed run has what __init__ puts there"
        for name, kind in left_out.items()
    ]
