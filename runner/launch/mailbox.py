"""The files through which a launcher and the ranks that it starts talk to each other.

They lie in a temporary folder, the mailbox, whose path is the ranks' only argument.
"""

# The launcher holds a lock on each of these two. If it dies, the locks go with it.
GATE = "gate"  # the ranks wait until it is let go
LOCK = "lock"  # the run is asked to stop once it is let go

PROGRAM = "program"  # for rank 0: a pickled function of the world
ANSWER = "answer"  # from rank 0: what the function returned, or the error that it raised
ERROR = "error"  # from any rank that fails: the message
KILLED = "killed"  # there if a second signal has ended the ranks
