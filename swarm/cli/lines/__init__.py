"""An answer as lines of text. Each family of problems has a module with a function ``lines(result)``."""

from importlib import import_module

from swarm.protocol.result import Result

_MODULES = {
    "shared": "shared",
    "factor-graph": "factor_graph",
    "allocation": "allocation",
    "assignment": "assignment",
}


def answer_lines(result: Result) -> list[str]:
    """What the agents hold, in the form that suits their kind of problem."""
    lines: list[str] = import_module(f"{__name__}.{_MODULES[result.family]}").lines(result)
    return lines
