"""The parcels of one link: each delivered once and in order, for as long as the link stays up."""

from math import inf


class Stream:
    """Numbers what is sent, and resends it until it is acknowledged."""

    def __init__(self) -> None:
        self.unacknowledged: dict[int, bytes] = {}
        self.next_seq = self.expected = self.resends = 0
        self.resend_at = inf
        self._early: dict[int, bytes] = {}

    @property
    def first(self) -> int:
        return next(iter(self.unacknowledged), self.next_seq)

    def send(self, data: bytes, resend_at: float) -> int:
        self.unacknowledged[self.next_seq] = data
        self.next_seq += 1
        self.resend_at = min(self.resend_at, resend_at)
        return self.next_seq - 1

    def acknowledge(self, ack: int, resend_at: float) -> None:
        if self.first < ack:
            self.unacknowledged = {seq: data for seq, data in self.unacknowledged.items() if seq >= ack}
            self.resend_at = resend_at if self.unacknowledged else inf

    def receive(self, first: int, seq: int, data: bytes) -> list[bytes]:
        self.expected = max(self.expected, first)
        if seq >= self.expected:
            self._early[seq] = data
        ready = []
        while self.expected in self._early:
            ready.append(self._early.pop(self.expected))
            self.expected += 1
        return ready

    def resend(self, resend_at: float) -> list[tuple[int, bytes]]:
        self.resend_at, self.resends = resend_at, self.resends + len(self.unacknowledged)
        return list(self.unacknowledged.items())

    def discard(self) -> None:
        self.unacknowledged, self.resend_at = {}, inf
