"""The values that a scenario writes out, draws, or reads from a file: ids, numbers, matrices."""
