"""Describes all that users of the importable `swarm` can rely on, and finds what a later one has broken.

A surface maps a place, such as `swarm.Agent.result` or `swarm run --sim`, to a few facts about it. The same
code describes a release and the working tree, so it uses nothing but public names.
"""

import ast
import contextlib
import dataclasses
import enum
import inspect
import io
import json
import re
import textwrap
import typing
from importlib import import_module
from pathlib import Path

import pydantic
import typer.main

import swarm

#: Modules that the docs taught, and their names. None stands for the module's `__all__`.
TAUGHT = {
    "swarm": None,
    "swarm.analysis": None,
    "swarm.monitor": None,
    "swarm.scenario": None,
    "swarm.algorithms.base": "Context Link Method State Survey",
    "swarm.problem.function": "Function",
    "swarm.problem.linalg": "Array",
    "swarm.scenario.fields": "FilePath",
    "swarm.scenario.certified": "Guarantee NoCertificateError certify_mission with_certified_steps",
    "swarm.scenario.comparison": "Trial compare comparison_chart",
    "swarm.pytest_plugin": "swarm_broker launch_swarm assert_converged",
}
#: Attributes that hand out objects of a class with no public name.
HANDED_OUT = ("swarm.Result.agents", *(f"swarm.monitor.Trace.{n}" for n in ("events", "states", "frames")))
SCHEMAS = ("scenario", "frame", "beacon", "status", "echo", "estimate", "report")
#: The public classes that others derive from.
_BASES = "Box Cost Quadratic SwarmError InputError BrokerError ClashError CostError"
_PROTOCOLS = ("__call__", "__enter__", "__aenter__", "__iter__", "__getitem__", "__len__")


def surface():
    return dict(sorted({**_python(), **_commands(), **_environment(), **_schemas()}.items()))


def _python():
    found = {}
    for path, names in TAUGHT.items():
        module = import_module(path)
        for name in module.__all__ if names is None else names.split():
            value, place = None, f"{path}.{name}"
            with contextlib.suppress(AttributeError, ImportError):  # It then counts as gone.
                value = getattr(module, name)
            if inspect.isclass(value) and value.__module__.startswith("swarm."):
                found |= _class(place, value)
            elif value is not None:
                found[place] = _function(value) if inspect.isfunction(value) and "pytest" not in path else {}
    for place in HANDED_OUT:
        module, owner, attribute = place.rsplit(".", 2)
        hint = typing.get_type_hints(getattr(import_module(module), owner))[attribute]
        item = next(kind for kind in typing.get_args(hint) if kind is not str)
        found |= {key: facts for key, facts in _class(f"{place}[]", item).items() if key != f"{place}[]"}
    return found


def _class(place, kind):
    known = [
        *(getattr(swarm, name) for name in _BASES.split()),
        *(b for b in kind.__mro__ if b.__module__ == "builtins"),
    ]
    bases = sorted(base.__name__ for base in known if base is not kind and issubclass(kind, base))
    found = {place: {"bases": bases, "abstract": sorted(getattr(kind, "__abstractmethods__", ()))}}
    if issubclass(kind, pydantic.BaseModel):
        found[place]["parameters"] = [
            f"*{name}" + ("" if f.is_required() else f"={_shown(f.get_default(call_default_factory=True))}")
            for name, f in kind.model_fields.items()
        ]
    elif inspect.isfunction(kind.__init__):
        found[place] |= _function(kind.__init__)
    for base in (base for base in reversed(kind.__mro__) if base.__module__.startswith("swarm.")):
        for name in (*_assigned(base), *inspect.get_annotations(base), *vars(base)):
            if name in _PROTOCOLS or not (name.startswith(("_", "model_")) or _is_validator(base, name)):
                value = inspect.getattr_static(kind, name, None)
                value = getattr(value, "__func__", value)
                found[f"{place}.{name}"] = _function(value) if inspect.isfunction(value) else {}
    return found


def _is_validator(kind, name):
    decorators = getattr(kind, "__pydantic_decorators__", None)
    return decorators is not None and name in {**decorators.field_validators, **decorators.model_validators}


def _assigned(kind):
    """The attributes that a class's methods set on ``self``."""
    nodes = ast.walk(ast.parse(textwrap.dedent(inspect.getsource(kind))))
    stores = (n for n in nodes if isinstance(n, ast.Attribute) and isinstance(n.ctx, ast.Store))
    return [node.attr for node in stores if getattr(node.value, "id", None) == "self"]


def _function(function):
    """A parameter is `name` or `name=default`. `*` before it means by keyword only, and `/` by place only."""
    parameters = []
    for p in inspect.signature(function).parameters.values():
        if p.kind is p.VAR_KEYWORD:
            keys = getattr(next(iter(typing.get_args(p.annotation)), None), "__annotations__", ["*"])
            parameters += [f"*{key}=..." for key in keys]
        elif p.name not in ("self", "cls"):
            mark = {p.KEYWORD_ONLY: "*", p.POSITIONAL_ONLY: "/", p.VAR_POSITIONAL: "/"}.get(p.kind, "")
            parameters.append(mark + p.name + ("" if p.default is p.empty else f"={_shown(p.default)}"))
    waits = inspect.iscoroutinefunction(function) or inspect.isasyncgenfunction(function)
    return {"parameters": parameters} | ({"async": True} if waits else {})


def _shown(value):
    """A default. An object is named by its class, whose own defaults are described in their place."""
    if isinstance(value, pydantic.BaseModel) or dataclasses.is_dataclass(value):
        return f"{type(value).__name__}()"
    return "..." if re.search("<.*>", text := repr(value)) else text


def _commands():
    from swarm.cli import COMMANDS

    def describe(place, command):
        arguments = [p for p in command.params if p.param_type_name == "argument"]
        hints = typing.get_type_hints(inspect.unwrap(command.callback)) if command.callback else {}
        for p in command.params:
            facts = {"required": p.required, "flag": getattr(p, "is_flag", False), "variable": p.envvar}
            facts["default"] = None if p.default is None else str(p.default)
            kinds = (hints.get(p.name), *typing.get_args(hints.get(p.name)))
            facts["choices"] = [c.value for kind in kinds if isinstance(kind, enum.EnumType) for c in kind]
            for name in [f"<{arguments.index(p) + 1}>"] if p in arguments else [*p.opts, *p.secondary_opts]:
                yield f"{place} {name}", {key: value for key, value in facts.items() if value}
        yield place, {}
        for name, inner in getattr(command, "commands", {}).items():
            yield from describe(f"{place} {name}", inner)

    found = {}
    for name, target in COMMANDS.items():
        module, _, attribute = target.partition(":")
        command = getattr(import_module(f"swarm.cli.{module}"), attribute)
        if not isinstance(app := command, typer.Typer):
            (app := typer.Typer(add_completion=False)).command()(command)
        found.update(describe(f"swarm {name}", typer.main.get_command(app)))
    return {place: facts for place, facts in found.items() if not place.endswith("-completion")}


def _environment():
    files = Path(swarm.__file__).parent.rglob("*.py")
    texts = (path.read_text(encoding="utf-8") for path in files)
    return {f"${name}": {} for text in texts for name in re.findall(r'"(SWARM_[A-Z_]+)"', text)}


def _schemas():
    from swarm.cli import main

    found = {}
    for name in SCHEMAS:
        with contextlib.redirect_stdout(io.StringIO()) as printed, contextlib.suppress(SystemExit):
            main(["schema", name])
        schema = json.loads(printed.getvalue())
        _fields(f"{name}:", schema, schema.get("$defs", {}), found)
    return found


def _fields(place, node, definitions, found):
    """Each key of a JSON document, by its path. The names of the classes behind it are free to change."""
    facts = found.setdefault(place, {})
    if node.get("default") is not None:
        facts["default"] = node["default"]
    if "$ref" in node:
        node = definitions[node["$ref"].rpartition("/")[2]]
    if "const" in (kind := node.get("properties", {}).get("kind", {})):
        place = f"{place}({kind['const']})"
        found[place] = {}
    values = node.get("enum", [node["const"]] if "const" in node else None)
    types = node.get("type", [])
    if choices := [json.dumps(v) for v in values] if values else [types] if isinstance(types, str) else types:
        facts["choices"] = sorted({*facts.get("choices", ()), *choices})
    for option in (*node.get("anyOf", ()), *node.get("oneOf", ())):
        _fields(place, option, definitions, found)
    for inner in (node.get("items"), node.get("additionalProperties"), *node.get("prefixItems", ())):
        if isinstance(inner, dict) and place.count("[]") < 4:
            _fields(f"{place}[]", inner, definitions, found)
    for key, inner in node.get("properties", {}).items():
        _fields(f"{place} {key}", inner, definitions, found)
        if key in node.get("required", ()):
            found[f"{place} {key}"]["required"] = True


def breaks(released, now):
    """A sentence for each way in which code written for the surface ``released`` may fail on ``now``."""
    for place, old in released.items():
        if (new := now.get(place)) is None:
            yield f"{place} has gone"
            continue
        for fact in ("bases", "choices"):
            lost = set(old.get(fact, ())) - set(new.get(fact, ()))
            if "string" in new.get(fact, ()):
                lost = {choice for choice in lost if not choice.startswith('"')}
            if lost:
                yield f"{place} has lost the {fact} {sorted(lost)}"
        for fact in ("default", "variable", "flag", "async"):
            if (fact in old or fact == "async") and old.get(fact) != new.get(fact):
                yield f"{place}: {fact} was {old.get(fact)!r}, and is {new.get(fact)!r}"
        if added := set(new.get("abstract", ())) - set(old.get("abstract", ())):
            yield f"subclasses of {place} must now write {sorted(added)}"
        if "parameters" in old:
            yield from (f"{place}: {fault}" for fault in _calls(old["parameters"], new.get("parameters", [])))
    for place, new in now.items():
        was_optional = not released.get(place, {}).get("required")
        if new.get("required") and was_optional and place.rpartition(" ")[0] in released:
            yield f"{place} is now required"


class _Parameter(typing.NamedTuple):
    #: Its place in a call, or None if it is given by keyword only.
    position: int | None
    default: str


def _calls(old, new):
    def parse(parameters):
        parts = [text.partition("=") for text in parameters]
        return {
            f"#{k}" if name[0] == "/" else name.removeprefix("*"): _Parameter(
                None if name[0] == "*" else k, default
            )
            for k, (name, _, default) in enumerate(parts)
        }

    before, after = parse(old), parse(new)
    for name, was in before.items():
        if (now := after.get(name)) is None:
            yield f"the parameter {name} has gone"
        elif was.position not in (None, now.position):
            yield f"the parameter {name} has moved"
        elif was.default and was.default != now.default and not (was.default == "..." and now.default):
            yield f"the default of {name} was {was.default}, and is {now.default or 'missing'}"
    yield from (f"{name} is new and required" for name in after.keys() - before if not after[name].default)


if __name__ == "__main__":
    lines = (f"{json.dumps(place)}: {json.dumps(facts)}" for place, facts in surface().items())
    print("{\n" + ",\n".join(lines) + "\n}")
