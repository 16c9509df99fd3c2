"""Kinds of value that scenario files hold. Plugins may use them in their own settings."""

from collections.abc import Mapping
from numbers import Real
from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, ValidationInfo, WithJsonSchema

from swarm.protocol.membership.graph import check_name
from swarm.tables.names import tidy


class _Integer(int):
    text: str


class _Float(float):
    text: str


def spelled(text: str) -> int | float:
    """A number that remembers how it was typed, in case it turns out to be a name."""
    whole = text.lstrip("+-").isdigit() and len(text) < 300
    number = _Integer(text) if whole else _Float(text.lower().replace(".inf", "inf"))
    number.text = text
    return number


def as_typed(value: Any) -> Any:
    """The text that stood in the file, for a value that was taken for a number or a truth value."""
    if isinstance(value, bool):
        return str(value).lower()
    return getattr(value, "text", str(value)) if isinstance(value, Real) else value


def as_list(value: Any) -> Any:
    """One value may stand for a list of one."""
    return [value] if isinstance(value, str | Real | Mapping) else value


def _resolve(value: Any, info: ValidationInfo) -> Any:
    if not isinstance(value := as_typed(value), str | Path):
        return value
    folder = (info.context or {}).get("folder", Path.cwd())
    text = str(value).strip().replace("\\", "/")
    try:
        return str(folder / Path(text).expanduser())
    except RuntimeError:
        return str(folder / text)


#: Text, kept as typed even where it looks like a number.
Text = Annotated[str, BeforeValidator(as_typed), WithJsonSchema({"type": ["string", "number", "boolean"]})]
#: The name of an agent, a column or a variable.
Name = Annotated[Text, AfterValidator(lambda name: check_name(tidy(name), "the name"))]
#: A path, made absolute from the scenario file's folder.
FilePath = Annotated[str, BeforeValidator(_resolve)]


def _distinct(names: tuple[str, ...]) -> tuple[str, ...]:
    if not names:
        raise ValueError("the list is empty. Name at least one, or leave the key out")
    seen = set()
    for name in names:
        if name in seen:
            raise ValueError(f"{name!r} is listed twice. Keep one")
        seen.add(name)
    return names


def _pair(value: Any) -> Any:
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise ValueError("a link is a pair of agents, such as [r1, r2]")
    return value


def _pairs(value: Any) -> Any:
    flat = isinstance(value, list | tuple) and value and all(isinstance(end, str | Real) for end in value)
    return [value] if flat else value


#: Different names: a list, or a single one.
Names = Annotated[
    tuple[Name, ...],
    BeforeValidator(as_list, json_schema_input_type=list[Name] | Name),
    AfterValidator(_distinct),
]
Pair = Annotated[tuple[Name, Name], BeforeValidator(_pair)]
#: Links: a list of pairs, or a single pair.
Pairs = Annotated[tuple[Pair, ...], BeforeValidator(_pairs, json_schema_input_type=list[Pair] | Pair)]
