"""MATPOWER cases, as DC optimal power flows.

A case is a MATLAB program. Read in this order:

1. `matlab` splits the file into statements.
2. `script` runs them on a `workspace`, with `expressions` for the arithmetic, and `columns` for
   MATPOWER's named constants.
3. `case` reads buses, generators and lines from the tables, with `rows` and `costs`.
4. `power_flow` writes the scenario.
"""

from .case import read_case
from .power_flow import MODELS, Model, power_flow_scenario

__all__ = ["MODELS", "Model", "power_flow_scenario", "read_case"]
