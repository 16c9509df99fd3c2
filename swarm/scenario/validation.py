"""Pydantic's findings, retold with the line, the cause and the mend."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from swarm.registry import did_you_mean
from swarm.scenario.fields import as_typed
from swarm.scenario.kinds import Kind
from swarm.scenario.locations import Key, Origin

_MOST = 5
_WANTED = {
    "float_parsing": "a number",
    "float_type": "a number",
    "finite_number": "a finite number",
    "int_parsing": "a whole number",
    "int_type": "a whole number",
    "int_from_float": "a whole number",
    "bool_parsing": "true or false",
    "bool_type": "true or false",
    "string_type": "text",
    "tuple_type": "a list, such as [1, 2]",
    "dict_type": "a mapping, such as {key: value}",
    "model_type": "a mapping, such as {key: value}",
}
_BOUNDS = {
    "greater_than": "greater than",
    "greater_than_equal": "greater than or equal to",
    "less_than": "less than",
    "less_than_equal": "less than or equal to",
}


def explain(error: ValidationError, model: type[BaseModel], data: Any, origin: Origin) -> str:
    """One line for each of the first few faults that validating ``data`` as ``model`` found."""
    found: dict[tuple[Key, ...], str] = {}
    # A misspelt key is also a missing one, and the misspelling says more.
    details = error.errors(include_url=False)[:1000]
    misspelt = {detail["loc"][:-1] for detail in details if detail["type"] == "extra_forbidden"}
    for detail in details:
        if detail["type"] != "missing" or detail["loc"][:-1] not in misspelt:
            keys = (*_keys(detail, data), *getattr(detail.get("ctx", {}).get("error"), "keys", ()))
            # A value that fits no member of a union is blamed once for each. The last is the most general.
            found[keys] = _cause(detail, model, data)
    deepest = [keys for keys in found if not any(other[: len(keys)] == keys != other for other in found)]
    return "\n".join(origin.describe(keys, found[keys]) for keys in deepest[:_MOST])


def _keys(detail: ErrorDetails, data: Any) -> Iterator[Key]:
    """The error's place, without the names that pydantic gives to the members of a union."""
    for k, key in enumerate(detail["loc"], 1):
        in_mapping = isinstance(data, Mapping) and key in data
        if in_mapping or (isinstance(data, list | tuple) and isinstance(key, int) and key < len(data)):
            data = data[key]
            yield str(key) if in_mapping else key
        elif k == len(detail["loc"]) and detail["type"] == "missing":
            yield key


def _parts(annotation: Any) -> Iterator[Any]:
    yield annotation
    for part in get_args(annotation):
        yield from _parts(part)


def _model_at(model: type[BaseModel], data: Any, keys: Sequence[Key]) -> type[BaseModel]:
    for key in keys:
        if isinstance(data, Mapping):
            data = data.get(key, data)
        elif isinstance(data, list | tuple) and isinstance(key, int):
            data = data[key]
        if isinstance(key, str) and (field := model.model_fields.get(key)):
            parts = [*field.metadata, *_parts(field.annotation)]
            kinds = [part.model(data) for part in parts if isinstance(part, Kind)]
            models = [part for part in parts if isinstance(part, type) and issubclass(part, BaseModel)]
            model = [*kinds, *models, model][0]
    return model


def _cause(detail: ErrorDetails, model: type[BaseModel], data: Any) -> str:
    kind, given = detail["type"], detail["input"]
    if kind == "extra_forbidden":
        key, known = str(detail["loc"][-1]), list(_model_at(model, data, detail["loc"][:-1]).model_fields)
        if given is None and key.isdigit():
            return "unknown key. Is a comma meant as a decimal mark here? Write a point"
        if ":" in key:
            return "unknown key. Put a space after the colon"
        same = [name for name in known if name.lower() == key.lower()]
        if same or not known:
            return "unknown key. " + (f"Did you mean {same[0]!r}?" if same else "This kind has no settings")
        return f"unknown key. {did_you_mean(key, known)}"
    if kind == "missing":
        return "this key is missing. Add it"
    if kind == "value_error":
        return str(detail["ctx"]["error"])
    shown = "nothing" if given is None else f"{as_typed(given)!r:.60}"
    if kind in _WANTED:
        comma = isinstance(given, str) and re.fullmatch(r"[+-]?\d+,\d+", given)
        return f"expected {_WANTED[kind]}, but found {shown}" + (". Write no comma in it" if comma else "")
    if kind == "literal_error":
        return f"it must be {detail['ctx']['expected']}, but is {shown}"
    if kind in _BOUNDS:
        [bound] = detail["ctx"].values()
        limit = f"{bound:g}" if isinstance(bound, float) else bound
        return f"it must be {_BOUNDS[kind]} {limit}, but is {shown}"
    return f"{detail['msg'][:1].lower()}{detail['msg'][1:]}, but is {shown}"


def misplaced_truth(given: Any, parsed: Any) -> tuple[Key, ...] | None:
    """The keys of a true or false that pydantic took for the number 1 or 0, if there is one."""
    if isinstance(given, bool):
        return () if type(parsed) in (int, float) else None
    inner: Iterator[tuple[Key, Any, Any]] = iter(())
    if isinstance(given, Mapping):
        values = vars(parsed) if isinstance(parsed, BaseModel) else parsed
        if isinstance(values, Mapping):
            inner = ((key, value, values.get(key)) for key, value in given.items())
    elif isinstance(given, list | tuple) and isinstance(parsed, list | tuple):
        inner = zip(range(len(given)), given, parsed, strict=False)
    for key, value, result in inner:
        if not isinstance(value, float) and (keys := misplaced_truth(value, result)) is not None:
            return (key, *keys)
    return None
