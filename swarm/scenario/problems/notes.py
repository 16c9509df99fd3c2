"""Notes on tables that are valid, but may not mean what their author intended."""

import html
import re
from collections.abc import Iterable, Iterator

from swarm.tables.names import fold

_WEIGHT = re.compile(r"(sample|obs|row|case|inv)?(weight|weighting|wt|wgt|gewicht|poids|peso)s?")
_NOISE = re.compile(r"y?(sigma|std|stddev|stdev|stderr|variance|uncertainty)y?")
#: Tags, and punctuation unless it is part of a number: 1.1 is not 11, and -1 is not 1.
_DECORATION = re.compile(r"</?[a-z][^<>]*>|(?<![0-9])(?![-+][0-9])[\W_]|[\W_](?![0-9])|(?<=[^\W\d])[-+]")
_MOST_PAIRS = 3


def _bare(name: str) -> str:
    return _DECORATION.sub("", fold(html.unescape(name)))


def lookalikes(names: Iterable[str], what: str) -> Iterator[str]:
    """A note if some of the names differ only by punctuation or markup."""
    first: dict[str, str] = {}
    pairs = [
        (twin, name)
        for name in names
        if _bare(name) and (twin := first.setdefault(_bare(name), name)) != name
    ]
    listed = [f"{twin!r} and {name!r}" for twin, name in pairs if fold(twin) != fold(name)]
    if listed:
        more = f", and {len(listed) - _MOST_PAIRS} more pairs," if len(listed) > _MOST_PAIRS else ""
        yield (
            f"the {what} {', '.join(listed[:_MOST_PAIRS])}{more} differ only by punctuation or markup, and "
            f"count as different {what}. If they are the same, spell them alike"
        )


def unused_weights(columns: Iterable[str], fate: str, mend: str) -> Iterator[str]:
    """A note for each column named like a weight. ``mend`` says how to use one, with {} for its name."""
    for name in dict.fromkeys(columns):
        if _WEIGHT.fullmatch(_bare(name)):
            yield f"the column {name!r} is {fate}. To weigh the rows by it, {mend.format(name)}"
        elif _NOISE.fullmatch(_bare(name)):
            yield (
                f"the column {name!r} is {fate}. To weigh the rows by their noise, put one over the variance "
                f"in a column of its own, and {mend.format('weight')}"
            )
