"""`method: python`: find the class, try it on one agent, and name it in a stored scenario."""

import hashlib
import inspect
import re
import sys
from pathlib import Path
from types import CodeType, FunctionType
from typing import TYPE_CHECKING, Any

import numpy as np

from cpgd.agents.factory import Code, InFile
from cpgd.agents.user_code import functions_of
from cpgd.scenarios.format.inputs.factories import read_factory
from cpgd.scenarios.syntax.document import Place
from cpgd.scenarios.syntax.sources import CodeSource, Sources

if TYPE_CHECKING:
    from cpgd.agents.methods.settings import Settings
    from cpgd.agents.problem.plan import Plan

STAND_IN = re.compile(r"<(.+) [0-9a-f]{12}>")  # what `stand_in` returns


def read_algorithm(value: Any, place: Place, sources: Sources, run_code: bool) -> Code | InFile:
    """Read `method.factory`: a class itself, the stand-in for one, or file.py:name."""
    if isinstance(value, Code):
        if home := _home(value):
            sources.code[place.keys] = CodeSource(home, value.name)
        return value
    match = STAND_IN.fullmatch(value) if isinstance(value, str) else None
    if match:
        name = match[1]
        if not run_code:
            return InFile("", name)
        raise place.error(
            f"{name} was a class in a script or a notebook; pass it again, as in "
            f"cpgd.resume(folder, factory={name})"
        )
    path, name = read_factory(value, place, sources)
    return InFile(str(path), name)


def _home(code: Code) -> Path | None:
    """Return the file that the class can be loaded from, without running a script."""
    module = sys.modules.get(getattr(code.target, "__module__", ""))
    file = getattr(module, "__file__", None) or ""
    top_level = module and module.__name__ != "__main__" and not module.__package__
    named = getattr(module, code.name, None) is code.target
    return Path(file).absolute() if top_level and named and file.endswith(".py") else None


def stand_in(code: Code) -> str:
    """Return text that changes when the class does, so that no stale run passes for its own."""
    digest = hashlib.sha256()
    module = getattr(code.target, "__module__", None)  # what comes from other modules is left out
    seen = {id(code.target)}

    def note(value: Any) -> None:
        if isinstance(value, CodeType):
            digest.update(value.co_code + repr(value.co_names).encode())
            note(value.co_consts)
        elif isinstance(value, tuple):
            for item in value:
                note(item)
        elif isinstance(value, FunctionType | type):
            if id(value) not in seen and value.__module__ == module:
                seen.add(id(value))
                note_callable(value)
        elif isinstance(value, bool | int | float | str | np.generic):
            digest.update(repr(value).encode())

    def note_callable(target: Any) -> None:
        for function in sorted(functions_of(target), key=lambda f: f.__qualname__):
            used = inspect.getclosurevars(function)
            note((function.__code__, function.__defaults__))
            variables = {**used.globals, **used.nonlocals}
            for name in sorted(variables):
                note(variables[name])
        if isinstance(target, type):
            for base in target.__mro__[:-1]:  # all but `object`
                for name, value in sorted(vars(base).items()):
                    if not name.startswith("__"):
                        note(value)

    note_callable(code.target)
    note(tuple(getattr(code.target, "keywords", {}).items()))
    return f"<{code.name} {digest.hexdigest()[:12]}>"


def try_algorithm(settings: "Settings", plan: "Plan", place: Place) -> list[str]:
    """Make the first agent's instance. Return what a checkpoint could not store of it."""
    from cpgd.agents.methods.agentwise.agent_state import agent_states
    from cpgd.agents.methods.agentwise.instance import Instance, explained, unstored_warnings
    from cpgd.agents.methods.agentwise.own_problem import own_problems
    from cpgd.agents.problem.partition import GlobalProblem
    from cpgd.agents.user_code import describe

    assert settings.factory
    try:
        factory = settings.factory.load()
    except (Exception, SystemExit) as error:
        if type(error) is LookupError:  # the file lacks the name
            raise place.error(str(error)) from None
        raise place.error(describe(error, getattr(settings.factory, "path", ""))) from None
    first_alone = (np.arange(plan.problem.agents) == 0).astype(np.intp)
    shard = next(GlobalProblem(plan).shards(first_alone))
    agent = next(agent_states(shard, own_problems(shard)))
    try:
        instance = Instance(factory, agent, settings.keywords())
        instance.x()
    except (Exception, SystemExit) as error:
        raise place.error(f"for agent '{agent.id}', {explained(error, factory)}") from None
    return unstored_warnings(instance.saved(None).left_out)
