"""The patterns of MPI messages that repeat in a run, each as a set of persistent requests."""

import struct
from collections.abc import Sequence

import numpy as np
from mpi4py import MPI

from cpgd.comm.arrays import Floats, Ints

from .exchange import Exchange, Halo, RawRound, RowExchange, Update
from .mpi_waiting import SPINS, Tag, Waiter
from .world import Totals

FAN = 32  # the most ranks whose values one rank combines with its own


class MpiExchange(Exchange):
    """One send and one receive for each neighboring rank."""

    def __init__(
        self, comm: MPI.Intracomm, waiter: Waiter, halo: Halo, width: int | None, tag: Tag
    ) -> None:
        super().__init__(halo, width)
        self._waiter = waiter
        self._peers = [rank for rank, _ in halo.receives]
        # Values that do not lie side by side are copied into an outbox before each swap.
        self._outboxes: list[tuple[Ints, Floats]] = []
        self.requests = [comm.Recv_init(self.view[at], rank, tag) for rank, at in halo.receives]
        for rank, positions in halo.sends:
            if (np.diff(positions) == 1).all():
                outbox = self.own[positions[0] : positions[-1] + 1]
            else:
                outbox = self.own[positions]
                self._outboxes.append((positions, outbox))
            self.requests.append(comm.Send_init(outbox, rank, tag))

    def swap(self) -> None:
        for positions, outbox in self._outboxes:
            self.own.take(positions, axis=0, out=outbox, mode="clip")
        MPI.Prequest.Startall(self.requests)
        self._waiter.finish(self.requests, self._peers)

    def wait(self) -> None:
        self._waiter.finish(self.requests, self._peers)

    def raw_round(self) -> RawRound | None:
        if self._outboxes or self._waiter.must_yield:
            return None
        return RawRound(MPI.Prequest.Startall, MPI.Request.Testall, self.wait, self.requests)

    def repeat(self, rounds: int, update: Update, work: Floats) -> None:
        raw = self.raw_round()
        if raw is None:
            super().repeat(rounds, update, work)
            return
        # With one agent per rank, a round costs what its interpreter calls cost. So the base
        # class's loop is written out here, with no call to spare.
        start, test, wait, requests = raw
        view, own, updated = self.view, self.own.data, work.data
        for _ in range(rounds):
            start(requests)
            for _ in SPINS:
                if test(requests):
                    break
            else:
                wait()
            update(view, work)
            own[:] = updated


class MpiRowExchange(RowExchange):
    def __init__(self, comm: MPI.Intracomm, waiter: Waiter, ranks: list[int], width: int) -> None:
        super().__init__(len(ranks), width)
        self._comm, self._waiter, self._ranks = comm, waiter, ranks
        self.requests = []
        for row, rank in zip(self.inbox, ranks, strict=True):
            self.requests.append(comm.Recv_init(row, rank, Tag.PROTOCOL))
        for row, rank in zip(self.outbox, ranks, strict=True):
            self.requests.append(comm.Send_init(row, rank, Tag.PROTOCOL))

    def swap(self) -> None:
        MPI.Prequest.Startall(self.requests)
        self._waiter.finish(self.requests, self._ranks)

    def follow_up(self, sent: dict[int, bytes], expected: dict[int, bytearray]) -> None:
        comm, ranks = self._comm, self._ranks
        requests = [comm.Isend(data, ranks[row], Tag.FOLLOW_UP) for row, data in sent.items()]
        requests += [comm.Irecv(box, ranks[row], Tag.FOLLOW_UP) for row, box in expected.items()]
        self._waiter.finish(requests, ranks)


class Allreduce:
    """Combines so many sums and maxima up a tree of ranks, and sends the totals down again.

    That takes two messages a rank. MPI's own all-reduce need not round alike on all ranks, and its
    nonblocking all-gather takes a message for each pair of ranks.
    """

    def __init__(self, comm: MPI.Intracomm, waiter: Waiter, sums: int, maxima: int) -> None:
        rank, size = comm.Get_rank(), comm.Get_size()
        children = range(rank * FAN + 1, min((rank + 1) * FAN + 1, size))
        self._waiter, self._sums = waiter, sums
        self._others = [other for other in range(size) if other != rank]
        # Most ranks only pack and unpack: after a switch of processes, numpy is slow to start.
        self._format = struct.Struct(f"{sums + maxima}d")
        self._rows = np.empty((1 + len(children), sums + maxima))  # this rank's, then theirs
        self._own = self._rows[0].data
        self._totals = bytearray(self._format.size)
        totals = [self._totals, MPI.DOUBLE]

        self._from_children = [
            comm.Recv_init(row, child, Tag.ALLREDUCE)
            for row, child in zip(self._rows[1:], children, strict=True)
        ]
        to_children = [comm.Send_init(totals, child, Tag.ALLREDUCE) for child in children]
        if rank == 0:
            with_parent = []
            self._combined = np.frombuffer(self._totals)
        else:
            parent = (rank - 1) // FAN
            with_parent = [
                comm.Recv_init(totals, parent, Tag.ALLREDUCE),
                comm.Send_init(self._own, parent, Tag.ALLREDUCE),
            ]
            self._combined = self._rows[0]
        self._later_steps = [requests for requests in (with_parent, to_children) if requests]
        self.requests = self._from_children + with_parent + to_children

    def __call__(self, sums: Sequence[float], maxima: Sequence[float]) -> Totals:
        cut = self._sums
        self._format.pack_into(self._own, 0, *sums, *maxima)
        if self._from_children:
            self._run(self._from_children)
            self._combined[:cut] = np.add.reduce(self._rows[:, :cut])
            self._combined[cut:] = np.maximum.reduce(self._rows[:, cut:])
        for requests in self._later_steps:
            self._run(requests)
        totals = [*self._format.unpack(self._totals)]
        return totals[:cut], totals[cut:]

    def _run(self, requests: list[MPI.Prequest]) -> None:
        MPI.Prequest.Startall(requests)
        self._waiter.finish(requests, self._others)
