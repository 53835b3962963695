"""Run a scenario, one agent per rank: mpirun -n 20 python run_agents.py scenarios/paper.yaml."""

import sys

try:
    from cpgd.runner.cli import main
except ModuleNotFoundError as error:
    sys.exit(f"{error}. Run `make install`, then `source .venv/bin/activate`.")

if __name__ == "__main__":
    sys.argv.insert(1, "run")
    sys.exit(main())
