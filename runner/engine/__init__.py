"""One run. `root.py` is rank 0's part, and every rank runs `loop.py` on its shard."""
