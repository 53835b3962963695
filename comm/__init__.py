"""How agents communicate. Nothing here knows of optimization.

The stack has three layers, which `network.py` joins:

- `transport/` moves true values between ranks, in one process or over MPI.
- `links/` decides what happens to each message between two agents. All faults act there.
- `counters.py` counts rounds, messages and numbers.

A method sends through one of the `channels/`, and takes global sums through `sums/`.
"""
