"""Messages that wait for a full socket or a rate limit, and the order in which they leave."""

from collections import deque
from collections.abc import Hashable
from typing import NamedTuple

#: Bytes of data that may wait. The sender is told of any more.
MOST_WAITING = 64 * 2**20


class Publication(NamedTuple):
    """One message to publish."""

    topic: str
    payload: bytes
    retain: bool = False


class Backlog:
    """Two queues that take turns, so that signs of life never wait behind all the data, nor starve it.

    Data leaves in order. Of urgent messages with one key, the newest leaves in the place of the oldest.
    """

    def __init__(self) -> None:
        #: The number of waiting messages.
        self.count = 0
        self._data: deque[Publication] = deque()
        self._urgent: dict[Hashable, Publication] = {}
        self._bytes = 0
        self._data_next = False

    def put(self, message: Publication, key: Hashable = None) -> bool:
        """Add data or, with a key, an urgent message. Returns False if there is no room for it."""
        if key is not None:
            self._urgent[key] = message
        elif self._bytes > MOST_WAITING and not message.retain:
            return False
        else:
            self._data.append(message)
            self._bytes += len(message.payload)
        self.count = len(self._data) + len(self._urgent)
        return True

    def take(self) -> Publication:
        """The next message. There must be one."""
        self.count -= 1
        if self._urgent and not (self._data and self._data_next):
            self._data_next = True
            return self._urgent.pop(next(iter(self._urgent)))
        self._data_next = False
        message = self._data.popleft()
        self._bytes -= len(message.payload)
        return message

    def drop_data(self) -> int:
        """Keep only the goodbye and its clearing, which are retained. Returns how many others went."""
        before = self.count
        self._data = deque([message for message in self._data if message.retain][-2:])
        self._urgent.clear()
        self._bytes, self.count = sum(len(message.payload) for message in self._data), len(self._data)
        return before - self.count


class RateLimit:
    """A token bucket that stays under ``per_second`` in every second, with a tenth to spare for jitter."""

    def __init__(self, per_second: float, now: float) -> None:
        self._burst, self.refill = 0.1 * per_second, 0.8 * per_second
        self._tokens, self._counted_at = self._burst, now

    def spend(self, now: float) -> float:
        """Take a token and return 0, or return the seconds until there is one."""
        self._tokens = min(self._burst, self._tokens + (now - self._counted_at) * self.refill)
        self._counted_at = now
        if self._tokens < 1:
            return (1 - self._tokens) / self.refill
        self._tokens -= 1
        return 0.0
