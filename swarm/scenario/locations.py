"""Errors that know which key of a scenario they are about, and on which line that key is."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field

from swarm.errors import InputError
from swarm.tables import TableError

Key = str | int


class KeyedError(InputError):
    """A fault of the value at ``keys``."""

    def __init__(self, cause: str, *keys: Key) -> None:
        super().__init__(cause)
        self.keys = keys


@contextmanager
def inside(*keys: Key) -> Iterator[None]:
    """Blame the value at ``keys`` for any InputError. A table's errors have a place already."""
    try:
        yield
    except TableError:
        raise
    except InputError as error:
        raise KeyedError(str(error), *keys, *getattr(error, "keys", ())) from error.__cause__


@dataclass(frozen=True)
class Origin:
    """Where a scenario came from. It has no part in comparing scenarios."""

    name: str = field(default="the scenario", compare=False)
    #: The line of the value at some keys or, failing that, of the nearest value around it.
    line_of: Callable[[Sequence[Key]], int | None] | None = field(default=None, compare=False)
    notes: tuple[str, ...] = field(default=(), compare=False)

    def describe(self, keys: Sequence[Key], cause: str) -> str:
        line = self.line_of and self.line_of(keys)
        path = "".join(f"[{key}]" if isinstance(key, int) else f".{key:.60}" for key in keys)[1:]
        return ": ".join(filter(None, [self.name + (f", line {line}" if line else ""), path, cause]))

    @contextmanager
    def blame(self) -> Iterator[None]:
        """Put the file, the line and the key before the message of any error about a key."""
        try:
            yield
        except KeyedError as error:
            raise InputError(self.describe(error.keys, str(error))) from error.__cause__
