"""The two ends of a reliable stream: parcels are cut into pieces, and only lost pieces are sent again."""

import heapq
from bisect import bisect_right
from math import inf
from operator import attrgetter
from typing import NamedTuple

from swarm.limits import MAX_PARCEL_BYTES
from swarm.protocol.links.pacing import LEAST_PIECE, LEAST_WINDOW, PieceSize, Window
from swarm.protocol.wire.base import LARGEST_START
from swarm.protocol.wire.codec import RejectedError
from swarm.protocol.wire.piece import REPORTED, Piece

#: Data is sent at most so many bytes beyond the first that the receiver lacks.
_FURTHEST = 8 * 2**20
#: What a piece that has come early is taken to cost beside its data, and what all of them may.
_BOOKKEEPING, _MOST_EARLY = 128, 3 * _FURTHEST
#: A piece is about this share of what may be in flight, so that a loss shows before the flight has ended.
_PIECES_A_FLIGHT = 4
#: Pacing cuts no piece smaller than this. Up to it, sending one again costs little more than asking about it.
SMALL = LEAST_WINDOW // 2
#: The factor by which the wait grows with each poll, and the seconds that it gets for each other busy link.
_BACKOFF, _TURN = 1.5, 0.02


class Span(NamedTuple):
    """Bytes of one parcel, with their place in the stream."""

    offset: int
    data: bytes | memoryview
    #: The parcel goes on after them.
    more: bool = False


NOTHING = Span(0, b"")


class Flight(NamedTuple):
    """A piece that has been neither acknowledged nor found lost. One with no data is a poll."""

    span: Span
    sent_at: float
    #: The bytes in flight with it, and the number of links that had something to send.
    ahead: int
    sharers: int


class Timers(NamedTuple):
    """What a link's beacons have shown, in seconds."""

    #: How long an answer may take, and how much of that is for the spread of round trips.
    timeout: float
    spread: float
    #: The wait between polls grows to this.
    longest: float


class Sender:
    """Sends parcels as fast as the window allows, until they are acknowledged or discarded.

    A piece is lost once a later one has arrived and it is overdue. If nothing is acknowledged at all, a poll
    goes out: it is small, so a link that is only slow is never sent anything large twice.
    """

    __slots__ = (
        "_acked",
        "_flights",
        "_in_flight",
        "_lost_at",
        "_overtaken",
        "_parcels",
        "_patience",
        "_poll_at",
        "_polls",
        "_rtt",
        "_waiting",
        "delivered_at",
        "end",
        "resends",
        "serial",
        "sizes",
        "window",
    )

    def __init__(self, sizes: PieceSize, offset: int = 0, serial: int = 0) -> None:
        self.sizes, self.window = sizes, Window()
        #: The offset after all that has been posted, and the last serial that was used.
        self.end, self.serial = offset, serial
        self.resends = 0
        #: When the neighbour last came to have everything.
        self.delivered_at = -inf
        #: The round trip of pieces, as a maximum that fades. Beacons may pass a queue that holds them up.
        self._rtt = 0.0
        self.discard()

    def discard(self) -> None:
        """Give up all that has been posted. The receiver gets each such parcel whole, or not at all."""
        self._start_over([])

    def _start_over(self, parcels: list[Span]) -> None:
        #: Those that the neighbour does not have whole.
        self._parcels = parcels
        #: A heap of what is to be sent, so that what was lost goes first.
        self._waiting = parcels.copy()
        self._flights: dict[int, Flight] = {}
        self._acked, self._in_flight, self._polls = self.first, 0, 0
        self._poll_at = self._lost_at = inf
        #: The flights before this serial are lost once they have taken so many seconds.
        self._overtaken, self._patience = 0, inf

    @property
    def first(self) -> int:
        """The offset of the oldest parcel that is still offered."""
        return self._parcels[0].offset if self._parcels else self.end

    @property
    def busy(self) -> bool:
        """Whether the neighbour lacks anything, as far as is known."""
        return self._acked < self.end

    @property
    def mark(self) -> int:
        """The end of all that has been posted so far."""
        return self.end

    def has_delivered(self, mark: int) -> bool:
        return self._acked >= mark

    @property
    def backlog(self) -> int:
        """The bytes from the first that it lacks to the last that was posted."""
        return self.end - self._acked

    @property
    def due(self) -> float:
        """When ``pieces`` has more to give, if nothing is heard or posted."""
        return min(self._poll_at, self._lost_at)

    def post(self, parcel: bytes) -> None:
        self._parcels.append(span := Span(self.end, parcel))
        heapq.heappush(self._waiting, span)
        self.end += len(parcel)

    def pieces(self, now: float, timers: Timers, sharers: int, largest: int) -> list[tuple[int, Span]]:
        """What to send now, with serials. ``sharers`` links divide the window, and ``largest`` is a limit."""
        if self._lost_at <= now:
            self._find_losses(now)
        waiting, sent = self._waiting, []
        allowance = max(int(self.window.size / sharers), LEAST_WINDOW)
        wanted = min(max(allowance // _PIECES_A_FLIGHT, SMALL), largest)
        while waiting and self._in_flight < allowance and len(self._flights) < REPORTED // 2:
            if waiting[0].offset > self._acked + _FURTHEST:
                break
            span = heapq.heappop(waiting)
            if span.offset + len(span.data) > self._acked:
                size = self.sizes.choose(min(len(span.data), wanted))
                sent.append(self._launch(self._cut(span, size), now, sharers))
        if self.busy and not self._in_flight:
            # All has arrived, and yet the receiver lacks some. It has forgotten this stream.
            self._start_over(self._parcels)
            return self.pieces(now, timers, sharers, largest)
        if not sent and self._poll_at <= now:
            self._polls = min(self._polls + 1, 100)
            sent.append(self._launch(self._poll(), now, sharers))
        if sent or (self._poll_at == inf and self.busy):
            timeout = max(timers.timeout, self._rtt + timers.spread) + _TURN * (sharers - 1)
            self._poll_at = now + min(timeout * _BACKOFF**self._polls, max(timeout, timers.longest))
        return sent

    def _cut(self, span: Span, size: int) -> Span:
        if size >= len(span.data):
            return span
        view = memoryview(span.data)
        heapq.heappush(self._waiting, Span(span.offset + size, view[size:], span.more))
        return Span(span.offset, view[:size], more=True)

    def _poll(self) -> Span:
        """The only data in flight, if it is small and its size is no trial. Otherwise nothing."""
        small = min(SMALL, max(self.sizes.passed, 2 * LEAST_PIECE)) if self._polls % 4 else 0
        for serial, flight in self._flights.items():
            if 0 < len(flight.span.data) == self._in_flight <= small:
                self._flights[serial] = flight._replace(span=NOTHING)  # It may yet show the round trip.
                self._in_flight, self.resends = 0, self.resends + 1
                return flight.span
        return NOTHING

    def _launch(self, span: Span, now: float, sharers: int) -> tuple[int, Span]:
        self.serial += 1
        self._in_flight += len(span.data)
        self._flights[self.serial] = Flight(span, now, self._in_flight, sharers)
        return self.serial, span

    def acknowledge(self, piece: Piece, now: float, timers: Timers) -> bool:
        """Take the acknowledgement in a neighbour's piece. Returns whether it tells of any new arrival."""
        if piece.ack > self.end or piece.newest > self.serial:
            raise RejectedError("malformed", "it acknowledges what was never sent")
        missing, arrived = int.from_bytes(piece.missing, "little") << 1, []
        for serial in self._flights:
            if (age := piece.newest - serial) < 0:
                break
            if age <= REPORTED and not missing >> age & 1:
                arrived.append(serial)
        before = self._in_flight
        for serial in arrived:
            span, sent_at, ahead, sharers = self._flights.pop(serial)
            self._in_flight -= len(span.data)
            self.sizes.note_arrival(len(span.data))
        if arrived:
            if self._in_flight < before or not before:  # A poll that has passed lost data shows no room.
                self.window.note_arrival(sent_at, now, ahead, sharers)
            self._rtt = max(now - sent_at, 0.7 * self._rtt)
            self._overtaken, self._patience = max(self._overtaken, arrived[-1]), now - sent_at + timers.spread
            self._lost_at, self._poll_at, self._polls = now, inf, 0
        if piece.ack <= self._acked:
            return bool(arrived)
        self._acked = piece.ack
        if self.busy:
            del self._parcels[: bisect_right(self._parcels, piece.ack, key=attrgetter("offset")) - 1]
        else:
            self.delivered_at = now
            self._start_over([])
        return True

    def _find_losses(self, now: float) -> None:
        self._lost_at, lost = inf, []
        for serial, flight in self._flights.items():
            if serial > self._overtaken:
                break
            if flight.sent_at + self._patience > now:
                self._lost_at = flight.sent_at + self._patience
                break
            lost.append(serial)
        for serial in lost:
            span, sent_at, _, _ = self._flights.pop(serial)
            self._in_flight -= len(span.data)
            if span.data and span.offset + len(span.data) > self._acked:
                self.sizes.note_loss(len(span.data), sent_at, now)
                self.resends += 1
                heapq.heappush(self._waiting, span)


class Receiver:
    """Joins pieces into parcels, each once and in order. It takes memory only for bytes that have come."""

    __slots__ = ("_early", "_early_cost", "_missing", "_parcel", "_start", "expected", "newest", "unreported")

    def __init__(self) -> None:
        #: The offset of the next byte, and of the first of its parcel.
        self.expected = self._start = 0
        #: The highest serial so far, and how many pieces have come since the last acknowledgement.
        self.newest = self.unreported = 0
        self._missing = 0
        self._parcel = bytearray()
        #: A heap of the spans beyond ``expected``.
        self._early: list[Span] = []
        self._early_cost = 0

    def report(self) -> bytes:
        """The field `missing` of an acknowledgement that goes out now."""
        self.unreported = 0
        return self._missing.to_bytes((self._missing.bit_length() + 7) // 8, "little")

    def receive(self, piece: Piece) -> list[bytes | None]:
        """The parcels that are now whole and next in order. None stands for one that was too large."""
        offset, data = piece.offset, piece.data
        if offset > LARGEST_START:
            raise RejectedError("malformed", "it is further on than any stream can be")
        if piece.first > self.expected:
            self._parcel.clear()
            self._start = self.expected = piece.first
        if offset > self.expected and self._early_cost + len(data) > _MOST_EARLY:
            raise RejectedError("oversized", "too much of its stream has come out of order")
        self._note(piece.serial)
        if data and offset + len(data) > self.expected:
            heapq.heappush(self._early, Span(offset, data, piece.more))
            self._early_cost += len(data) + _BOOKKEEPING
        parcels: list[bytes | None] = []
        while self._early and self._early[0].offset <= self.expected:
            span = heapq.heappop(self._early)
            self._early_cost -= len(span.data) + _BOOKKEEPING
            if (end := span.offset + len(span.data)) > self.expected:
                if fits := end - self._start <= MAX_PARCEL_BYTES:
                    self._parcel += span.data[self.expected - span.offset :]
                self.expected = end
                if not span.more:
                    parcels.append(bytes(self._parcel) if fits else None)
                    self._parcel.clear()
                    self._start = end
        return parcels

    def _note(self, serial: int) -> None:
        self.unreported += 1
        if (step := min(serial - self.newest, REPORTED + 1)) > 0:
            skipped = (1 << step - 1) - 1
            self._missing = (self._missing << step | skipped) & (1 << REPORTED) - 1
            self.newest = serial
        elif -REPORTED <= step < 0:
            self._missing &= ~(1 << -step - 1)
