"""The world and the exchange over MPI. Every wait within a run has a timeout."""

import os
import pickle
import struct
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

import numpy as np
from mpi4py import MPI

from .arrays import Floats, Ints
from .exchange import Exchange, Halo, Post, Update
from .parcels import packed
from .world import SilentRank, Totals, World

T = TypeVar("T")

PROTOCOL, MEASURE, PARCEL, PING, PONG, FOLLOW_UP, TREE, GLOBAL = range(1, 9)
FAN = 32  # the most ranks whose values one rank combines with its own
KEPT_FUNNEL = 32  # numbers
PARCEL_BYTES = 2**30  # MPI counts are 32-bit
SPINS = range(256)  # small integers are not allocated
EAGER = 1.0  # seconds of polling before the first nap
NAP = 0.002
GRACE = 2.0  # seconds that a waiting rank gets to answer a ping


class MpiExchange(Exchange):
    """One persistent send and one persistent receive for each neighboring rank."""

    def __init__(self, world: "MpiWorld", halo: Halo, width: int | None, tag: int) -> None:
        super().__init__(halo, width)
        self._world = world
        self._peers = [rank for rank, _ in halo.receives]
        self._outboxes: list[tuple[Ints, Floats]] = []
        self.requests = [
            world.comm.Recv_init(self.buffer[place], rank, tag) for rank, place in halo.receives
        ]
        for rank, positions in halo.sends:
            if (np.diff(positions) == 1).all():
                outbox = self.own[positions[0] : positions[-1] + 1]
            else:
                outbox = self.own[positions]
                self._outboxes.append((positions, outbox))
            self.requests.append(world.comm.Send_init(outbox, rank, tag))

    def swap(self) -> None:
        self.rounds += 1
        for positions, outbox in self._outboxes:
            self.own.take(positions, axis=0, out=outbox, mode="clip")
        MPI.Prequest.Startall(self.requests)
        self._world.finish(self.requests, self._peers)

    def wait(self) -> None:
        self._world.finish(self.requests, self._peers)

    def inlined(self) -> tuple[Any, Any, list[Any]]:
        if self._outboxes or self._world.must_yield:
            return None, None, []
        return MPI.Prequest.Startall, MPI.Request.Testall, self.requests

    def repeat(self, rounds: int, update: Update, work: Floats) -> None:
        """With one agent per rank, a round costs what its interpreter calls cost, so the base
        class's loop is written out here with none to spare."""
        if self._outboxes or self._world.must_yield:
            super().repeat(rounds, update, work)
            return
        start, test, requests = MPI.Prequest.Startall, MPI.Request.Testall, self.requests
        view, own, new = self.view, self.own.data, work.data
        for _ in range(rounds):
            start(requests)
            for _ in SPINS:
                if test(requests):
                    break
            else:
                self._world.finish(requests, self._peers)
            update(view, work)
            own[:] = new
        self.rounds += rounds


class MpiPost(Post):
    def __init__(self, world: "MpiWorld", peers: list[int], room: int) -> None:
        super().__init__(len(peers), room)
        self._world, self._peers = world, peers
        self.requests = [
            *(
                world.comm.Recv_init(box, r, PROTOCOL)
                for box, r in zip(self.inbox, peers, strict=True)
            ),
            *(
                world.comm.Send_init(box, r, PROTOCOL)
                for box, r in zip(self.outbox, peers, strict=True)
            ),
        ]

    def swap(self) -> None:
        MPI.Prequest.Startall(self.requests)
        self._world.finish(self.requests, self._peers)

    def follow_up(self, sent: dict[int, bytes], expected: dict[int, bytearray]) -> None:
        comm, peers = self._world.comm, self._peers
        requests = [comm.Isend(data, peers[slot], FOLLOW_UP) for slot, data in sent.items()]
        requests += [comm.Irecv(box, peers[slot], FOLLOW_UP) for slot, box in expected.items()]
        self._world.finish(requests, peers)


class Funnel:
    """Combines so many sums and maxima on their way to rank 0, and sends the totals back.

    That takes two messages a rank. MPI's nonblocking all-gather takes one for each pair of ranks,
    and its all-reduce need not round alike on all of them.
    """

    def __init__(self, world: "MpiWorld", sums: int, maxima: int) -> None:
        comm, rank = world.comm, world.rank
        below = range(rank * FAN + 1, min((rank + 1) * FAN + 1, world.size))
        above = [(rank - 1) // FAN] * (rank > 0)
        # Most ranks only pack and unpack: after a switch of processes, numpy is slow to start.
        self._world, self._sums, self._format = world, sums, struct.Struct(f"{sums + maxima}d")
        self._rows = np.empty((1 + len(below), sums + maxima))
        self._own, self._totals = self._rows[0].data, bytearray(self._format.size)
        boxes = zip(self._rows[1:], below, strict=True)
        self._gather = [comm.Recv_init(box, other, GLOBAL) for box, other in boxes]
        up = [comm.Recv_init([self._totals, MPI.DOUBLE], other, GLOBAL) for other in above]
        up += [comm.Send_init(self._own, other, GLOBAL) for other in above]
        down = [comm.Send_init([self._totals, MPI.DOUBLE], other, GLOBAL) for other in below]
        self._part = self._rows[0] if above else np.frombuffer(self._totals)
        self._passes = [requests for requests in (up, down) if requests]
        self.requests = self._gather + up + down

    def __call__(self, sums: Sequence[float], maxima: Sequence[float]) -> Totals:
        cut = self._sums
        self._format.pack_into(self._own, 0, *sums, *maxima)
        if self._gather:
            self._run(self._gather)
            self._part[:cut] = np.add.reduce(self._rows[:, :cut])
            self._part[cut:] = np.maximum.reduce(self._rows[:, cut:])
        for requests in self._passes:
            self._run(requests)
        totals = [*self._format.unpack(self._totals)]
        return totals[:cut], totals[cut:]

    def _run(self, requests: list[MPI.Prequest]) -> None:
        MPI.Prequest.Startall(requests)
        self._world.finish(requests, self._world.others)


class MpiWorld(World):
    """The ranks of `comm`, on a duplicate of it, where no message of its owner's can be met."""

    def __init__(self, comm: MPI.Intracomm) -> None:
        super().__init__()
        self.rank, self.size = comm.Get_rank(), comm.Get_size()
        self.others = [rank for rank in range(self.size) if rank != self.rank]
        self._exchanges: list[MpiExchange | MpiPost | Funnel] = []
        self._funnels: dict[tuple[int, int], Funnel] = {}
        # With more ranks than cores, Open MPI yields the core as it polls, and MPICH does not.
        self.must_yield = MPI.get_vendor()[0] != "Open MPI" and hasattr(os, "sched_yield")
        self.comm, made = comm.Idup()
        began = time.monotonic()
        while not made.Test():  # a script's ranks may come at any time, and the early ones nap
            time.sleep(0 if time.monotonic() - began < EAGER else NAP)

    def exchange(self, halo: Halo, width: int | None = None, *, protocol: bool = False) -> Exchange:
        self._exchanges.append(
            made := MpiExchange(self, halo, width, PROTOCOL if protocol else MEASURE)
        )
        return made

    def post(self, peers: list[int], room: int) -> Post:
        self._exchanges.append(made := MpiPost(self, peers, room))
        return made

    def first(self, ranks: int) -> World | None:
        if ranks == self.size:
            return self
        if ranks == 1:
            return None if self.rank else World()
        comm = self.comm.Split(0 if self.rank < ranks else MPI.UNDEFINED, self.rank)
        if self.rank >= ranks:
            return None
        world = MpiWorld(MPI.Intracomm(comm))
        comm.Free()
        return world

    def close_exchanges(self) -> None:
        """Small funnels stay for the next solve, which would else spend time on making them."""
        for shape in [shape for shape in self._funnels if sum(shape) > KEPT_FUNNEL]:
            self._exchanges.append(self._funnels.pop(shape))
        while self._exchanges:
            for request in self._exchanges.pop().requests:
                request.Free()

    def close(self) -> None:
        self._exchanges += self._funnels.values()
        self._funnels.clear()
        self.close_exchanges()
        for tag in (PING, PONG):  # left unread, they could reach the next duplicate
            list(self._signals(tag))
        self.comm.Free()

    def combine(self, sums: Sequence[float], maxima: Sequence[float]) -> Totals:
        if self.size == 1:
            return super().combine(sums, maxima)
        if (funnel := self._funnels.get(shape := (len(sums), len(maxima)))) is None:
            funnel = self._funnels[shape] = Funnel(self, *shape)
        return funnel(sums, maxima)

    def send(self, ranks: list[int], values: Floats) -> None:
        self.finish([self.comm.Isend(values, rank, TREE) for rank in ranks], ranks)

    def receive(self, ranks: list[int], size: int) -> Floats:
        rows = super().receive(ranks, size)
        self.finish([self.comm.Irecv(*pair, TREE) for pair in zip(rows, ranks, strict=True)], ranks)
        return rows

    def scatter(self, pieces: Iterator[T] | None) -> T:
        if pieces is None:
            piece: T = self._receive(0, eager=self.alert_seconds)
            return piece
        posted: list[MPI.Request] = []
        for rank in reversed(self.others):
            posted += self._post(next(pieces), rank)
            MPI.Request.Testall(posted)
        self.finish(posted, self.others)
        return next(pieces)

    def gather(self, piece: T) -> list[T]:
        if self.rank == 0:
            return [piece, *(self._receive(rank, eager=5 * NAP) for rank in self.others)]
        self.finish(self._post(piece, 0), [0])
        return []

    def abort(self, code: int) -> None:
        self.comm.Abort(code)

    def finish(self, requests: Sequence[MPI.Request], peers: list[int]) -> None:
        """Wait for the requests: at full speed first, and then with an eye on the clock."""
        test = MPI.Request.Testall
        for _ in SPINS:
            if test(requests):
                return
            if self.must_yield:
                os.sched_yield()
        self._wait(lambda: test(requests), peers, eager=EAGER)

    def _post(self, piece: object, rank: int) -> list[MPI.Request]:
        data = packed(piece)
        # A parcel shorter than PARCEL_BYTES, if need be an empty one, marks the end.
        starts = range(0, len(data) + 1, PARCEL_BYTES)
        return [self.comm.Isend(data[at : at + PARCEL_BYTES], rank, PARCEL) for at in starts]

    def _receive(self, rank: int, eager: float = 0.0) -> Any:
        parcels: list[bytearray] = []
        status = MPI.Status()
        while not parcels or len(parcels[-1]) == PARCEL_BYTES:
            self._wait(lambda: self.comm.Iprobe(rank, PARCEL, status), [rank], eager)
            parcels.append(bytearray(status.Get_count(MPI.BYTE)))
            self.finish([self.comm.Irecv(parcels[-1], rank, PARCEL)], [rank])
        return pickle.loads(parcels[0] if len(parcels) == 1 else b"".join(parcels))

    def _wait(self, done: Callable[[], bool], peers: list[int], eager: float) -> None:
        """Poll, napping after `eager` seconds. Past the timeout, find out who is silent.

        One silent rank soon makes every rank wait. Those that merely wait answer a ping.
        """
        began = time.monotonic()
        answered: set[int] = set()
        pinged = False
        while not done():
            waited = time.monotonic() - began
            if waited < eager:
                os.sched_yield()  # even a sleep of 0 s takes longer than most messages
            else:
                time.sleep(min(NAP + waited / 50, 10 * NAP))
            if waited > min(self.timeout, GRACE):
                for rank in self._signals(PING):
                    self.comm.Isend(b"", rank, PONG).Free()
                answered.update(self._signals(PONG))
            if waited > self.timeout and not pinged:
                pinged = True
                answered.clear()
                for rank in peers:
                    self.comm.Isend(b"", rank, PING).Free()
            if waited > self.timeout + GRACE:
                silent = [rank for rank in peers if rank not in answered]
                if silent or waited > 2 * self.timeout + 5 * GRACE:
                    raise SilentRank((silent or peers or self.others)[0], self.timeout)

    def _signals(self, tag: int) -> Iterator[int]:
        status = MPI.Status()
        while self.comm.Iprobe(MPI.ANY_SOURCE, tag, status):
            self.comm.Recv(bytearray(), status.source, tag)
            yield status.source
