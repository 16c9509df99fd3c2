"""Matching names that people typed in different places."""

import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence

_INVISIBLE = dict.fromkeys(map(ord, "\u00ad\u200b\u200c\u200d\u200e\u200f\u202a\u202b\u202c\u2060\ufeff"))


def tidy(name: str) -> str:
    """The name without what cannot be seen: outer spaces, kinds of space, and ways to encode an accent."""
    return " ".join(unicodedata.normalize("NFC", name).translate(_INVISIBLE).split())


def fold(name: str) -> str:
    """What is left of a name without letter case and spacing."""
    return tidy(name).casefold().replace(" ", "")


def locate(wanted: Iterable[str], names: Sequence[str]) -> list[int | None]:
    """Where each wanted name is: spelled the same or, if that leaves no doubt, in other case or spacing.

    >>> locate(["t", "Wind speed", "rain"], ["T", "t", "windspeed"])
    [1, 2, None]
    """
    wanted = list(wanted)
    exact = {name: k for k, name in enumerate(names)}
    spoken_for = set(wanted)
    spare = [(fold(name), k) for k, name in enumerate(names) if name not in spoken_for]
    offers = Counter(key for key, _ in spare)
    claims = Counter(fold(name) for name in spoken_for if name not in exact)
    loose = {key: k for key, k in spare if offers[key] == claims[key] == 1}
    return [exact[name] if name in exact else loose.get(fold(name)) for name in wanted]
