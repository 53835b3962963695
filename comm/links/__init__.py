"""What happens to each message between two agents. `layer.py` applies all faults."""
