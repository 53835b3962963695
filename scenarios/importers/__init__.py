"""Problems in other fields' formats, rewritten as scenarios.

- MPS and QPS files: `mps_records` checks the file, `mps` makes a `Program` of it, and `program`
  writes that as a scenario.
- MATPOWER cases: `matpower/`. Both kinds write their YAML with `yaml_text`.
- CVXPY problems: `cvxpy_model/`, which makes a scenario in memory.
"""

import re
from pathlib import Path

from cpgd.scenarios.files.errors import InputError, suggestion
from cpgd.scenarios.files.text import read_text

from .matpower import MODELS, Model, power_flow_scenario, read_case
from .mps import read_program
from .program import program_scenario

__all__ = ["MODELS", "import_file"]

_MAX_BYTES = 2**28
_MATPOWER = re.compile(r"^[ \t]*(\w+\.bus|(\w+\.)?baseMVA)[ \t]*=", re.MULTILINE)
_MPS = re.compile(r"^ROWS[ \t]*$", re.MULTILINE)


def import_file(source: Path, *, model: Model = "pglib", areas: bool = False) -> str:
    """Return the scenario, as YAML text, of a MATPOWER case or an MPS or QPS file.

    `model` chooses how a MATPOWER line's flow follows from its angles, and `areas` writes the
    case's own areas.
    """
    if model not in MODELS:
        raise InputError(f"{source}: unknown model '{model}'; {suggestion(model, MODELS)}")
    text = read_text(source, limit=_MAX_BYTES)
    unpacked = Path(re.sub(r"(?i)\.gz$", "", source.name))
    suffix = unpacked.suffix.lower()
    if _MATPOWER.search(text) or (suffix == ".m" and not _MPS.search(text)):
        case = read_case(source, text, areas=areas)
        return power_flow_scenario(case, unpacked.stem, model, areas=areas)
    if suffix in (".mps", ".qps") or _MPS.search(text):
        if areas:
            cause = "only a MATPOWER case has areas; drop --areas, and run with --set areas=4"
            raise InputError(f"{source}: {cause}")
        return program_scenario(read_program(source, text), source, unpacked.stem)
    raise InputError(f"{source}: this is neither a MATPOWER case (.m) nor an MPS or QPS file")
