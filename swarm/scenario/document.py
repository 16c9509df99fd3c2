"""Reading a scenario file into plain values, by its extension."""

import json
import re
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

from swarm.errors import InputError
from swarm.limits import MAX_NESTING, MAX_SCENARIO_BYTES
from swarm.scenario.fields import spelled
from swarm.scenario.locations import Key, Origin
from swarm.scenario.yaml_reader import line_in, read_yaml
from swarm.tables.decoding import read_text, short_path


def read_document(path: Path) -> tuple[Any, Origin]:
    source, suffix = short_path(path), path.suffix.lower()
    text, notes = read_text(path, MAX_SCENARIO_BYTES)
    if not text.strip():
        return None, Origin(source)
    if suffix not in (".json", ".toml"):
        # Text copied from a web page is often indented with no-break spaces.
        data = read_yaml(text.replace("\u00a0", " "), source)
        check_nesting(data, source)  # Aliases can nest deeper than the text does.
        return data, Origin(source, partial(line_in, data), tuple(notes))
    try:
        data = _read_json(text, source) if suffix == ".json" else _read_toml(text, source)
        check_nesting(data, source)
    except RecursionError:
        raise _too_deep(source) from None
    line_of = _line_in_json if suffix == ".json" else _line_in_toml
    return data, Origin(source, partial(line_of, text), tuple(notes))


def _too_deep(source: str) -> InputError:
    return InputError(f"{source}: nested deeper than the limit of {MAX_NESTING}. Check the brackets")


def check_nesting(data: Any, source: str) -> None:
    level = [data]
    for _ in range(MAX_NESTING + 1):
        nests = {id(value): value for value in level if isinstance(value, dict | list)}.values()
        if not nests:
            return
        level = [value for nest in nests for value in (nest.values() if isinstance(nest, dict) else nest)]
    raise _too_deep(source)


def _read_json(text: str, source: str) -> Any:
    def mapping(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        items: dict[str, Any] = {}
        for key, value in pairs:
            if key in items:
                read_yaml(text.replace("\t", " "), source)  # It refuses too, and knows the lines.
                raise InputError(f"{source}: {key!r:.60} is given twice. Keep one")
            items[key] = value
        return items

    try:
        return json.loads(text, object_pairs_hook=mapping, parse_int=spelled, parse_float=spelled)
    except json.JSONDecodeError as error:
        raise InputError(
            f"{source}, line {error.lineno}: not valid JSON: {error.msg}. "
            "JSON needs double quotes, and has no comments and no comma before a closing bracket"
        ) from None


def _line_in_json(text: str, keys: Sequence[Key]) -> int | None:
    try:
        return line_in(read_yaml(text.replace("\t", " "), ""), keys)
    except InputError:
        return None


def _read_toml(text: str, source: str) -> Any:
    import tomllib

    try:
        return tomllib.loads(text, parse_float=spelled)
    except ValueError as error:
        found = re.fullmatch(r"(.*) \(at line (\d+), column \d+\)", str(error))
        cause, line = found.groups() if found else (str(error), text.rstrip().count("\n") + 1)
        raise InputError(
            f"{source}, line {line}: not valid TOML: {cause}. Quote all text, and give each key once"
        ) from None


def _line_in_toml(text: str, keys: Sequence[Key]) -> int | None:
    """tomllib keeps no lines, so look for each key in turn, after the one before."""
    line, start, name = None, 0, ""
    for key in keys:
        if isinstance(key, int):
            tables = list(re.compile(rf"{name}\s*\]\]").finditer(text, start))
            found = tables[key] if key < len(tables) else None
        else:
            name = re.escape(key)
            for found in re.compile(rf"""(?<![\w-]){name}(?=["']?\s*[=.\]])""").finditer(text, start):
                if not text[text.rfind("\n", 0, found.start()) + 1 : found.start()].lstrip().startswith("#"):
                    break
            else:
                break
        if found:
            start = found.start()
            line = text.count("\n", 0, start) + 1
    return line
