"""YAML as people mean it: `1e-6` is a number, `no` is a word, and `007` can still be an id.

PyYAML parses, and the values are built here from its events. That keeps each value's line and spelling, and
meets deep nesting and runaway aliases before they cost anything.
"""

import re
from collections.abc import Iterator, Sequence
from typing import Any

import yaml

from swarm.errors import InputError
from swarm.limits import MAX_ALIAS_VALUES, MAX_NESTING
from swarm.scenario.fields import spelled
from swarm.scenario.locations import Key

_NUMBER = re.compile(r"[+-]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?|[+-]?\.(?:inf|Inf|INF)")
_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}
_TOO_DEEP = f"nested deeper than the limit of {MAX_NESTING}. Check the brackets"
_TAGS = {"str", "int", "float", "bool", "null", "seq", "map"}


class _Mapping(dict[str, Any]):
    lines: dict[str, int]


class _List(list[Any]):
    lines: list[int]


def line_in(value: Any, keys: Sequence[Key]) -> int | None:
    """The line of the value at ``keys``, or of the nearest value around it."""
    line = None
    for key in keys:
        try:
            line, value = value.lines[key], value[key]
        except (AttributeError, LookupError, TypeError):
            break
    return line


def read_yaml(text: str, source: str) -> Any:
    builder = _Builder(text, source)
    try:
        return builder.document()
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark or error.context_mark
        line = min(mark.line if mark else 0, text.rstrip().count("\n"))
        if "nesting depth" in str(error.problem):  # The parser looks ahead, and may meet its own limit first.
            raise InputError(f"{source}, line {line + 1}: {_TOO_DEEP}") from None
        cause = f"not valid YAML: {error.problem}"
        if error.context_mark and error.context_mark.line != line:
            cause += f", {error.context} from line {error.context_mark.line + 1}"
        raise InputError(f"{source}, line {line + 1}: {cause}. {_mend(text.split(chr(10))[line])}") from None
    except yaml.YAMLError:
        found = re.search(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\ufffe\uffff]", text)
        line = text.count("\n", 0, found.start() if found else 0) + 1
        raise InputError(f"{source}, line {line}: a control character. Remove it") from None


def _mend(line: str) -> str:
    if line.startswith("```"):
        return "Remove the Markdown fence"
    if "\t" in line:
        return "Indent with spaces, not tabs"
    if "{agent}" in line:
        return 'Put quotes round a path with braces: "{agent}.csv"'
    if "\\" in line:
        return "Write paths with / or in single quotes"
    return "Check the indentation, the brackets and quotes, and that a space follows each colon"


def _line(event: Any) -> int:
    return int(event.start_mark.line) + 1


class _Builder:
    def __init__(self, text: str, source: str) -> None:
        self._events: Iterator[Any] = yaml.parse(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader))
        self._source = source
        #: Each anchor's value, and how many values are in it.
        self._anchors: dict[str, tuple[Any, int]] = {}
        self._count = self._copied = 0

    def _error(self, event: Any, cause: str) -> InputError:
        return InputError(f"{self._source}, line {_line(event)}: {cause}")

    def document(self) -> Any:
        found = None
        for event in self._events:
            if isinstance(event, yaml.NodeEvent) and (value := self._value(event, 0)) is not None:
                if found is not None:
                    raise self._error(event, "a second document. Keep one scenario in a file")
                found = value
        return found

    def _value(self, event: Any, depth: int) -> Any:
        if isinstance(event, yaml.AliasEvent):
            return self._alias(event)
        if event.tag and event.tag.removeprefix("tag:yaml.org,2002:") not in _TAGS:
            raise self._error(event, f"the tag {event.tag!r:.60} is not supported. Write a plain value")
        before, self._count = self._count, self._count + 1
        if isinstance(event, yaml.ScalarEvent):
            value = self._scalar(event)
        elif depth >= MAX_NESTING:
            raise self._error(event, _TOO_DEEP)
        else:
            value = (self._list if isinstance(event, yaml.SequenceStartEvent) else self._mapping)(depth + 1)
        if event.anchor:
            self._anchors[event.anchor] = value, self._count - before
        return value

    def _alias(self, event: Any) -> Any:
        if event.anchor not in self._anchors:
            raise self._error(event, f"*{event.anchor} has no finished &{event.anchor} above it. Add one")
        value, size = self._anchors[event.anchor]
        self._count, self._copied = self._count + size, self._copied + size
        if self._copied > MAX_ALIAS_VALUES:
            raise self._error(
                event, f"aliases add more than the limit of {MAX_ALIAS_VALUES} values. Use a table"
            )
        return value

    def _scalar(self, event: Any) -> Any:
        text = event.value
        if event.style or (event.tag or "").endswith(":str"):
            return text
        if text in _WORDS:
            return _WORDS[text]
        if len(text) < 400 and _NUMBER.fullmatch(text):
            return spelled(text)
        if len(text) > 1 and text[0] in "“„‘" and text[-1] in "”“’":
            raise self._error(event, f"{text:.60} has typographic quotes. Use straight ones")
        return text

    def _list(self, depth: int) -> _List:
        items = _List()
        items.lines = []
        while not isinstance(event := next(self._events), yaml.SequenceEndEvent):
            items.lines.append(_line(event))
            items.append(self._value(event, depth))
        return items

    def _mapping(self, depth: int) -> _Mapping:
        items, merged = _Mapping(), []
        items.lines = {}
        while not isinstance(event := next(self._events), yaml.MappingEndEvent):
            key = self._value(event, depth)
            key = event.value if isinstance(event, yaml.ScalarEvent) else getattr(key, "text", key)
            if not isinstance(key, str):
                raise self._error(event, "a key must be plain text. Check the brackets")
            if key in items:
                raise self._error(event, f"{key!r:.60} is already given on line {items.lines[key]}. Keep one")
            value = self._value(next(self._events), depth)
            if key == "<<":
                merged += value if isinstance(value, list) else [value]
                if not all(isinstance(other, _Mapping) for other in merged):
                    raise self._error(event, "<< merges mappings only. Give it the alias of one")
            else:
                items[key], items.lines[key] = value, _line(event)
        for other in merged:
            for key in other:
                if key not in items:
                    items[key], items.lines[key] = other[key], other.lines[key]
        return items
