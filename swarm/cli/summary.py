"""A result, as a person reads it."""

import sys
from collections import Counter
from collections.abc import Sequence

import typer

from swarm.cli.lines import answer_lines
from swarm.cli.lines.shared import axes_of
from swarm.cli.output import print_json
from swarm.protocol.membership.graph import list_names
from swarm.protocol.result import Result
from swarm.text import printable

#: An answer with a smaller relative error than this is the centralised one, but for rounding.
_SAME = 1e-12
_DEEDS = {
    "factor-graph": "merged their measurements into one map",
    "allocation": "shared out the totals at the least cost",
    "assignment": "shared out the tasks at the least cost",
}


def size(count: float) -> str:
    """
    >>> size(1_234_567)
    '1.23 MB'
    """
    for unit in ("bytes", "kB", "MB"):
        if count < 999.5:
            return f"{count:.3g} {unit}"
        count /= 1000
    return f"{count:.3g} GB"


def _plural(count: int, noun: str) -> str:
    return f"{count} {noun}" + "s" * (count != 1)


def _headline(result: Result) -> str:
    """What the agents did, in a sentence."""
    if not result.converged:
        return f"{result.status}: {result.message}" if result.message else result.status
    if (frames := len(result.findings.get("frames", ()))) > 1:
        deed = f"made {frames} maps, which no measurement joins"
    elif result.family in _DEEDS:
        deed = _DEEDS[result.family]
    elif axes := axes_of(result.variables):
        landmarks = _plural(len(result.variables) // len(axes), "landmark")
        deed = f"merged their sightings into one map of {landmarks}"
    else:
        deed = f"found the optimum of their summed costs, in {_plural(len(result.variables), 'variable')}"
    headline = f"converged: {_plural(len(result.members), 'agent')} {deed}"
    if result.error is not None and result.error < _SAME:
        return f"{headline}, as exactly as one machine with all the data would"
    return headline


def _lines(result: Result, events: Sequence[str]) -> list[str]:
    states = Counter(agent.state for agent in result.agents.values())
    multipliers = [
        f"{name} {[float(f'{m:.6g}') for m in agent.outputs['multipliers']]}"
        for name, agent in result.agents.items()
        if "multipliers" in agent.outputs
    ]
    resent = f", {result.resends} of them sent again" if result.resends else ""
    error = result.error
    facts = {
        "members": result.members and f"{list_names(result.members, 20)} (their costs are in the answer)",
        "missing": result.missing and f"{list_names(result.missing, 20)} (their costs are not)",
        "agents": states.keys() != {"settled"} and ", ".join(f"{n} {state}" for state, n in states.items()),
        "error": error is not None and f"{error:.1e}, relative to a centralised solution of all the data",
        "violation": result.violation is not None and f"{result.violation:.1e} at worst",
        "multipliers": list_names(multipliers),
        "algorithm": (result.converged or result.messages) and result.algorithm,
        "rounds": f"{result.rounds} in {result.seconds:.3g} s",
        "sent": f"{size(result.bytes)} in {result.messages} messages{resent}",
        "ignored": result.rejected
        and f"{_plural(result.rejected, 'message')}, left over from an agent's earlier run or not valid. "
        "--verbose says which",
    }
    lines = [_headline(result), *answer_lines(result)]
    lines += [f"{label:<12}{text}" for label, text in facts.items() if text]
    lines += [f"{'event':<12}{event}" for event in events]
    return lines + [f"{'note':<12}{note}" for note in result.notes]


def finish(result: Result, *, as_json: bool, events: Sequence[str] = ()) -> None:
    """Print the result and what happened on the way, and exit with 0 only if it has converged."""
    if as_json:
        print_json(result.to_json())
        for line in filter(None, (result.message, *result.notes)):
            print(printable(line), file=sys.stderr)
    else:
        print("\n".join(map(printable, _lines(result, events))))
    raise typer.Exit(0 if result.converged else 1)
