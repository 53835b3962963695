"""Open MPI's files of parameters. A variable overrides them, so cpgd's defaults must yield."""

import os
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

# Open MPI's probing for a fabric can take a second, and ranks on one machine use none.
NO_FABRIC = {"OMPI_MCA_btl": "^ofi,openib,uct"}
PREFIX = "OMPI_MCA_"
SYSTEM_FILE = "openmpi-mca-params.conf"
LISTS_OF_FILES = (
    "mca_base_param_files",
    "mca_param_files",
    "mca_base_param_file_prefix",
    "mca_base_envar_file_prefix",
)
# A line is `name = value`. A tuning file may also have `--mca name value`.
SETTING = re.compile(r"^\s*(\w+)\s*=|(?:^|\s)--?mca\s+(\w+)\s")


def not_in_files(defaults: dict[str, str], installed: Iterable[str]) -> dict[str, str]:
    """Return the OMPI_MCA_ variables whose parameters no file sets.

    `installed` names programs or libraries of this Open MPI, near which its own file lies.
    """
    chosen = {PREFIX + name for file in _files(installed) for name in _parameters(file)}
    return {name: value for name, value in defaults.items() if name not in chosen}


def loaded_libraries() -> list[str]:
    """Return the paths of the MPI libraries in this process, as far as Linux's /proc tells."""
    with suppress(OSError):
        lines = Path("/proc/self/maps").read_text("utf-8", "surrogateescape").splitlines()
        return sorted({line.split(maxsplit=5)[5] for line in lines if "/libmpi" in line})
    return []


def _files(installed: Iterable[str]) -> Iterator[Path]:
    yield Path(os.path.expanduser("~/.openmpi/mca-params.conf"))
    for variable in LISTS_OF_FILES:
        names = re.split("[,:]", os.environ.get(PREFIX + variable, ""))
        yield from map(Path, filter(None, names))
    for variable in ("OPAL_SYSCONFDIR", "MPI_SYSCONFIG"):  # Red Hat's modules set the second
        if folder := os.environ.get(variable):
            yield Path(folder, SYSTEM_FILE)
    if prefix := os.environ.get("OPAL_PREFIX"):
        yield Path(prefix, "etc", SYSTEM_FILE)
    for path in installed:
        folder_above = Path(os.path.realpath(path)).parent.parent
        yield folder_above / "etc" / SYSTEM_FILE
        if folder_above in (Path("/usr"), Path("/usr/lib")):  # Debian's packages
            yield Path("/etc/openmpi", SYSTEM_FILE)


def _parameters(file: Path) -> Iterator[str]:
    with suppress(OSError):
        for line in file.read_text("utf-8-sig", "replace").splitlines():
            for setting in SETTING.finditer(line.partition("#")[0]):
                yield setting[1] or setting[2]
