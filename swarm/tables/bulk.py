"""The quick way through lines that hold nothing unusual. Whatever it declines is read row by row."""

import re
from collections.abc import Sequence

import numpy as np

from swarm.arrays import Array

#: NumPy sets itself up anew for each column on each call, which wide tables do not repay.
_MOST_COLUMNS = 500
_SWAP_MARKS = str.maketrans(".,", ",.")
_REMARK = re.compile(r"\n\s*[#%/]")


class BulkReader:
    """Reads the columns at ``numbers`` as numbers and those at ``texts`` as text, with NumPy's parser."""

    def __init__(
        self, separator: str, mark: str, width: int, numbers: Sequence[int], texts: Sequence[int]
    ) -> None:
        self._separator, self._numbers, self._texts = separator, numbers, texts
        self._swap = mark == ","
        self._usable = bool(numbers) and width <= _MOST_COLUMNS and not (self._swap and separator == ",")
        columns = range(width) if self._usable else ()
        self._row = np.dtype([(str(k), float if k in numbers else object) for k in columns])
        ends = r"\s" if separator == " " else rf"{separator}\n"
        #: A whole cell in quotes that it does not need.
        self._quoted = re.compile(rf'"(?<![^{ends}]")[^"{ends}]+"(?![^{ends}])')

    def read(self, lines: list[str]) -> tuple[Array, dict[int, list[str]]] | None:
        """The numbers and the texts, if each line is one whole row and each number is plain and finite."""
        text = "\n".join(lines)
        if not self._usable or (any(mark in text for mark in "#%/") and _REMARK.search("\n" + text)):
            return None
        if not text.strip() or ('"' in text and 2 * len(self._quoted.findall(text)) != text.count('"')):
            return None
        if self._swap or '"' in text:
            text = text.replace('"', "")
            lines = (text.translate(_SWAP_MARKS) if self._swap else text).split("\n")
        try:
            delimiter = None if self._separator == " " else self._separator
            rows = np.loadtxt(lines, self._row, comments=None, delimiter=delimiter, ndmin=1, encoding=None)
        except ValueError:
            return None
        block = np.column_stack([rows[str(k)] for k in self._numbers])
        if len(rows) != len(lines) or not np.isfinite(block).all():
            return None
        texts = {k: rows[str(k)].tolist() for k in self._texts}
        if self._swap:
            texts = {k: "\n".join(cells).translate(_SWAP_MARKS).split("\n") for k, cells in texts.items()}
        return block, texts
