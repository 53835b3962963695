"""Start a run, or continue one: all that happens before and around the ranks."""

import time
from collections.abc import Callable, Sequence
from contextlib import nullcontext, suppress
from pathlib import Path
from typing import Any

from cpgd.comm.transport.world import World
from cpgd.runner.engine.root import Options, RootRank
from cpgd.runner.errors import RunError
from cpgd.runner.store import checkpoint, folder
from cpgd.runner.store.atomic import write_files
from cpgd.runner.store.checkpoint import Identity
from cpgd.runner.store.result import Result, read_result
from cpgd.scenarios.files.errors import InputError
from cpgd.scenarios.format.guarantee import step_warnings
from cpgd.scenarios.format.model import DEFAULT_TOLERANCE, Model, runnable_model
from cpgd.scenarios.format.portable import FREE_KEYS, portable
from cpgd.scenarios.syntax.document import Document, folded
from cpgd.scenarios.syntax.sources import digest

from .launcher import Launcher, started_early
from .local.job import Job
from .warm_start import state_of

Warn = Callable[[str], None]

LARGE_FILE = 2**20  # bytes


def start(
    source: Document | Model,
    world: World | None,
    options: Options,
    warn: Warn,
    *,
    ranks: int | None,
    out: Path | None,
    save: bool = True,
    force: bool = False,
    verify: bool = False,
    warm_start: Result | str | Path | None = None,
) -> Result:
    """Run a scenario. With `save` and no `out`, the folder is a new one below results/."""
    state, warnings = (None, []) if warm_start is None else state_of(warm_start)
    early = world is None and isinstance(source, Document) and _has_many_ids(source)
    with started_early(ranks) if early else nullcontext() as job:
        prepared = _Prepared(source, world, ranks, warn, stored=save, early=job, notes=warnings)
        if not save:
            central = prepared.central() if verify else None
            return prepared.run(options, central=central, warm_start=state)
        scenario = portable(prepared.model.document, prepared.model.sources, prepared.model.name)
        out = out or folder.fresh_folder(prepared.model.name)
        with folder.locked(out):
            folder.begin(out, scenario, force=force)
            identity = Identity(scenario.fingerprint, scenario.digests)
            central = prepared.central() if verify else None
            return prepared.run(
                options, folder=out, identity=identity, central=central, warm_start=state
            )


def _has_many_ids(document: Document) -> bool:
    """Tell, before any check, whether the agents come from a file that takes a while to read."""
    with suppress(LookupError, TypeError, ValueError, OSError):
        agents = document.data["agents"]
        blocks = agents[:10] if isinstance(agents, list) else [agents]
        files = [block["ids"]["file"] for block in blocks if isinstance(block["ids"], dict)]
        size: int = sum((document.folder / name).stat().st_size for name in files)
        return size > LARGE_FILE
    return False


def resume(
    out: Path,
    changes: Sequence[tuple[str, Any, str]],
    world: World | None,
    options: Options,
    warn: Warn,
    *,
    ranks: int | None,
    verify: bool = False,
    factory: Any = None,
) -> Result:
    """Each change is a dotted key, its value, and what a message is to call it."""
    if not ((out / "scenario.yaml").is_file() and (out / checkpoint.FOLDER).is_dir()):
        raise InputError(f"{out}: not a run's folder: it needs scenario.yaml and checkpoints/")
    with folder.locked(out):
        document = Document.read(out / "scenario.yaml")
        # Written out, the default tolerance outlasts a new limit on the iterations.
        if isinstance(document.data, dict) and not document.data.get("stop"):
            document = document.with_value("stop.tolerance", DEFAULT_TOLERANCE, document.source)
        for key, value, origin in changes:
            if folded(key.split(".")[0]) not in FREE_KEYS:
                cause = "only `stop` can change when a run continues; start a new run instead"
                raise InputError(f"{origin}: {cause}")
            document = document.with_value(key, value, origin)
        if factory is not None:
            document = document.with_value("method.factory", factory, "factory")
        found, warnings = checkpoint.latest(out)
        for warning in warnings:
            warn(warning)
        snapshot, identity = found or (None, None)
        if identity:
            _refuse_changed_files(identity)
        first_version = snapshot is not None and snapshot.version == 1
        prepared = _Prepared(document, world, ranks, warn, stored=True, version_1=first_version)
        scenario = portable(document, prepared.model.sources, prepared.model.name)
        if identity and identity.fingerprint != scenario.fingerprint:
            raise InputError(
                f"{out}: scenario.yaml{', the factory' * bool(factory)} or a file in inputs/ has "
                f"changed since the checkpoint; "
                f"undo the change, or start a new run"
            )
        if snapshot and (ended := _ended(snapshot.counters, prepared.model, bool(changes))):
            warn(f"nothing to do: {ended}")
            return read_result(out)
        with folder.writable(out):
            write_files(out, {"scenario.yaml": scenario.text}, remove=[folder.ERROR_FILE])
        return prepared.run(
            options,
            folder=out,
            identity=identity or Identity(scenario.fingerprint, scenario.digests),
            resumed=snapshot,
            central=prepared.central() if verify else None,
        )


def _refuse_changed_files(identity: Identity) -> None:
    for name, expected in identity.digests.items():
        if Path(name).is_file() and digest(Path(name)) != expected:
            cause = "the file has changed since the run began; undo the change, or start a new run"
            raise InputError(f"{name}: {cause}")


def _ended(counters: dict[str, Any], model: Model, changed: bool) -> str | None:
    status, iteration = counters["status"], counters["iteration"]
    if status in ("infeasible", "unbounded", "diverged"):
        return f"the run has ended as {status}"
    if status in ("converged", "stalled") and not changed:
        return f"the run has {status}; to go further, add --set stop.tolerance=T"
    if iteration >= model.stop.iterations and status != "running":
        return f"the run is at iteration {iteration:,}; to extend it, add --set stop.iterations=N"
    return None


class _Prepared:
    """A valid scenario, and the ranks for it."""

    def __init__(
        self,
        source: Document | Model,
        world: World | None,
        ranks: int | None,
        warn: Warn,
        *,
        stored: bool,
        version_1: bool = False,
        early: Job | None = None,
        notes: Sequence[str] = (),
    ) -> None:
        self._began, self._warn = time.time(), warn
        self.model = model = runnable_model(source, as_in_version_1=version_1)
        model.warnings += [*step_warnings(model), *model.unstored * stored, *notes]
        centralized = model.traits.centralized
        self._launcher: Launcher[Result] = Launcher(
            world,
            ranks,
            model.actors,
            centralized=centralized,
            early=early,
            by_areas=bool(model.areas),
        )
        for warning in model.warnings:
            warn(warning)

    def central(self) -> Any:
        from cpgd.agents.problem.central import solve_centrally

        began = time.time()
        central = solve_centrally(self.model.problem)
        self._began += time.time() - began
        return central

    def run(self, options: Options, **details: Any) -> Result:
        if self.model.traits.judged_centrally:
            from cpgd.runner.engine.reference import judge

            identity = details.get("identity")
            details["optimum"] = judge(
                self.model,
                options,
                self._warn,
                verified=details["central"],
                folder=details.get("folder"),
                fingerprint=identity.fingerprint if identity else "",
            )

        def root() -> RootRank:
            made = RootRank(self.model, options, began=self._began, **details)
            del self.model  # from here on only rank 0's program has the problem
            return made

        shown = len(self.model.warnings)
        try:
            result = self._launcher.run(root)
        except RunError as error:
            if out := details.get("folder"):
                folder.mark_failed(out, str(error))
                if (kept := out / folder.REPLACED).is_dir():
                    raise RunError(
                        f"{error}\nthe result to be replaced is kept in {kept}"
                    ) from None
            raise
        for warning in result.warnings[shown:]:
            self._warn(warning)
        return result
