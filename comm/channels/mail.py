"""The channel for letters from agent to agent: arrays of any shape, which may change every round.

Two neighboring ranks trade one row of numbers in each round. Its first number says what follows:

- 0: a marshaled list of letters.
- Below 0: nothing. The list was too long, and comes in a second message of minus that many bytes.
- Above 0: the numbers of a single letter to all neighbors, whose shape the first number encodes.
"""

import marshal
import math
from typing import NamedTuple

import numpy as np

from cpgd.comm.arrays import Floats, Ints
from cpgd.comm.counters import Counters
from cpgd.comm.keys import pack, unpack
from cpgd.comm.links.delays import DelayQueues
from cpgd.comm.links.layer import LinkLayer, Links
from cpgd.comm.transport.world import World

EVERYONE = -1  # as a receiver: each of the sender's neighbors
ROW_WIDTH = 24

# The sender, the receiver, the shape and the floats. It is a plain tuple, since marshal needs one.
Letter = tuple[int, int, tuple[int, ...], bytes]
Inbox = dict[str, Floats]  # by the sender's id


class Address(NamedTuple):
    id: str
    rank: int


def _shape_code(shape: tuple[int, ...]) -> int:
    """Encode a shape of at most two axes, each shorter than ROW_WIDTH, as a number above 0."""
    first, second = (*shape, 0, 0)[:2]
    return 1 + first + ROW_WIDTH * second


def _shape_of(code: int) -> tuple[int, ...]:
    second, first = divmod(code - 1, ROW_WIDTH)
    return tuple(length for length in (first, second) if length)


class Mail:
    def __init__(
        self,
        world: World,
        counters: Counters,
        layer: LinkLayer | None,
        addresses: dict[int, Address],
        own: Ints,
        links: Ints,
    ) -> None:
        """`addresses` has the `own` agents and their neighbors.

        `links` has the key of (receiver, sender) for each own receiver. `layer` is None if they are
        perfect.
        """
        self._counters, self._layer, self._own = counters, layer, own
        self._id = {agent: address.id for agent, address in addresses.items()}
        self._links = Links(layer, links) if layer else None
        self._link_number = {link: number for number, link in enumerate(links.tolist())}
        self.under_way = DelayQueues()

        # Letters are sorted into a bag for each neighboring rank, and a last one for this rank.
        ranks = sorted({address.rank for address in addresses.values()} - {world.rank})
        self._rows = world.row_exchange(ranks, ROW_WIDTH)
        self._codes_in = self._rows.inbox[:, 0]
        self._bodies_out = [row[1:].data.cast("B") for row in self._rows.outbox]
        bag_of_rank = {rank: number for number, rank in enumerate([*ranks, world.rank])}
        self._bag = {agent: bag_of_rank[address.rank] for agent, address in addresses.items()}
        self._bags_of_neighbors: dict[int, set[int]] = {agent: set() for agent in own.tolist()}
        self._own_neighbors: dict[int, list[int]] = {agent: [] for agent in addresses}
        receivers, senders = unpack(links)
        for receiver, sender in zip(receivers.tolist(), senders.tolist(), strict=True):
            self._bags_of_neighbors[receiver].add(self._bag[sender])
            self._own_neighbors[sender].append(receiver)

        # With one agent on each rank, a round costs what its interpreter calls cost. So that case
        # has `broadcast`, which writes the numbers straight into the rows.
        agent_on = {address.rank: agent for agent, address in addresses.items()}
        self._row_senders = [agent_on[rank] for rank in ranks]
        self._row_ids = [self._id[agent] for agent in self._row_senders]
        one_on_each = len(own) == 1 and len(addresses) == len(ranks) + 1
        in_order = self._row_senders == sorted(self._row_senders)
        self.can_broadcast = one_on_each and in_order and layer is None
        self._broadcast_shape: tuple[int, ...] | None = None

    def take_over(self, earlier: "Mail") -> None:
        """Deliver the letters that an earlier solve has left under way."""
        self.under_way = earlier.under_way

    def sleepers(self) -> list[int]:
        """Return this rank's agents that sit the next round out."""
        if self._layer is None:
            return []
        return list(self._own[self._layer.asleep(self._own, rounds_ahead=1)].tolist())

    def deliver(self, letters: list[Letter], awake: list[int]) -> dict[int, Inbox]:
        """Run a round, and return the inbox of each of this rank's agents that is awake."""
        self._counters.rounds += 1
        self._broadcast_shape = None
        bags: list[list[Letter]] = [[] for _ in range(len(self._bodies_out) + 1)]
        for letter in letters:
            sender, receiver, _, _ = letter
            if receiver == EVERYONE:
                for bag in self._bags_of_neighbors[sender]:
                    bags[bag].append(letter)
            else:
                bags[self._bag[receiver]].append(letter)
        staying = bags.pop()

        too_long = {}
        self._rows.outbox[:, 0] = 0
        for row, body in enumerate(self._bodies_out):
            data = marshal.dumps(bags[row], 2)
            if len(data) > len(body):
                self._rows.outbox[row, 0] = -len(data)
                too_long[row] = data
            else:
                body[: len(data)] = data
        self._rows.swap()
        return self._inboxes(staying + self._received(too_long), awake)

    def broadcast(self, sender: int, content: Floats) -> Inbox:
        """Run a round in which the rank's one agent sends every neighbor the same."""
        if content.shape != self._broadcast_shape:
            if content.ndim > 2 or not 0 < content.size < ROW_WIDTH:
                letter = sender, EVERYONE, content.shape, content.tobytes()
                return self.deliver([letter], [sender])[sender]
            self._lay_out_rows_for(content)
        counters = self._counters
        counters.rounds += 1
        self._contents_out[...] = content
        self._rows.swap()
        if self._codes_in.tobytes() != self._codes_out or not content.ndim:
            return self._inboxes(self._received({}), [sender])[sender]
        counters.messages += len(self._row_ids)
        counters.numbers += self._contents_in.size
        return dict(zip(self._row_ids, self._contents_in.copy(), strict=True))

    def _lay_out_rows_for(self, content: Floats) -> None:
        rows = self._rows
        self._broadcast_shape = content.shape
        rows.outbox[:, 0] = _shape_code(content.shape)
        self._codes_out = rows.outbox[:, 0].tobytes()
        shape = (len(rows.outbox), *content.shape)
        self._contents_out = rows.outbox[:, 1 : 1 + content.size].reshape(shape)
        self._contents_in = rows.inbox[:, 1 : 1 + content.size].reshape(shape)

    def _received(self, too_long: dict[int, bytes]) -> list[Letter]:
        """Return the letters from other ranks, once the long lists have been traded too."""
        codes = [int(code) for code in self._codes_in.tolist()]
        announced = {row: bytearray(-code) for row, code in enumerate(codes) if code < 0}
        if too_long or announced:
            self._rows.follow_up(too_long, announced)
        letters: list[Letter] = []
        for row, (code, body) in enumerate(zip(codes, self._rows.inbox[:, 1:], strict=True)):
            if code < 0:
                letters += marshal.loads(announced[row])
            elif code == 0:
                letters += marshal.loads(body.data)
            else:
                shape = _shape_of(code)
                data = body[: math.prod(shape)].tobytes()
                letters.append((self._row_senders[row], EVERYONE, shape, data))
        return letters

    def _inboxes(self, letters: list[Letter], awake: list[int]) -> dict[int, Inbox]:
        letters.sort()  # so that a sum over an inbox does not depend on the ranks
        if self._links:
            return self._inboxes_through(self._links, letters, awake)
        inboxes: dict[int, Inbox] = {agent: {} for agent in awake}
        messages = size = 0
        for sender, receiver, shape, data in letters:
            for reader in self._own_neighbors[sender] if receiver == EVERYONE else (receiver,):
                inboxes[reader][self._id[sender]] = np.ndarray(shape, float, bytearray(data))
                messages += 1
                size += len(data)
        self._counters.messages += messages
        self._counters.numbers += size // 8
        return inboxes

    def _inboxes_through(
        self, links: Links, letters: list[Letter], awake: list[int]
    ) -> dict[int, Inbox]:
        ends: list[tuple[int, int]] = []
        contents: list[Floats] = []
        for sender, receiver, shape, data in letters:
            for reader in self._own_neighbors[sender] if receiver == EVERYONE else (receiver,):
                ends.append((reader, sender))
                contents.append(np.frombuffer(data).reshape(shape))
        used = np.array([self._link_number[pack(*pair)] for pair in ends], np.intp)

        round = self._counters.rounds
        for number, content, delay in links.transmit_some(used, contents):
            self.under_way.post(*ends[number], content, round + delay)
        inboxes = {}
        for reader in awake:
            arrived = self.under_way.take_due(reader, round)
            inboxes[reader] = {self._id[sender]: content for sender, content in arrived.items()}
        return inboxes
