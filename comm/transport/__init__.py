"""Moves true values between ranks. It knows of no agents and no faults, and counts nothing."""
