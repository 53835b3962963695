"""When a run ends, and how. These are pure functions of numbers, and send no message."""
