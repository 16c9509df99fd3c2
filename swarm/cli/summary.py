"""A result, as a person reads it."""

import sys
from collections import Counter

import typer

from swarm.cli.output import print_json
from swarm.protocol.membership.graph import list_names
from swarm.protocol.result import Result
from swarm.text import printable

_MOST_VARIABLES = 40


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


def _answers(result: Result) -> list[str]:
    groups: dict[bytes, list[str]] = {}
    for name, agent in result.agents.items():
        if agent.x is not None and (agent.state == "settled" or not groups):
            groups.setdefault(agent.x.tobytes(), []).append(name)
    lines, width = [], max(map(len, result.variables[:_MOST_VARIABLES]), default=0)
    for names in groups.values():
        agent = result.agents[names[0]]
        assert agent.x is not None
        if not result.converged:
            kind = "The answer" if agent.state == "settled" else "Not an answer: the last estimate"
            lines.append(f"{kind} of {list_names(names)}:")
        pairs = zip(result.variables[:_MOST_VARIABLES], agent.x, strict=False)
        lines += [f"  {name:<{width}}  {value: .7g}" for name, value in pairs]
        if len(agent.x) > _MOST_VARIABLES:
            lines.append(f"  and {len(agent.x) - _MOST_VARIABLES} more. --json prints all")
    return lines


def _lines(result: Result) -> list[str]:
    states = ", ".join(
        f"{count} {state}" for state, count in Counter(a.state for a in result.agents.values()).items()
    )
    lines = [f"{result.status}: {result.message}" if result.message else result.status, *_answers(result)]
    multipliers = [
        f"{name} {[float(f'{m:.6g}') for m in agent.outputs['multipliers']]}"
        for name, agent in result.agents.items()
        if "multipliers" in agent.outputs
    ]
    resent = f", {result.resends} resent" if result.resends else ""
    rejected = f", {result.rejected} rejected" if result.rejected else ""
    facts = {
        "algorithm": result.algorithm,
        "agents": states,
        "missing": list_names(result.missing, 20),
        "rounds": f"{result.rounds} in {result.seconds:.3g} s",
        "sent": f"{size(result.bytes)} in {result.messages} messages{resent}{rejected}",
        "error": "" if result.error is None else f"{result.error:.1e} from the centralised solution",
        "violation": "" if result.violation is None else f"{result.violation:.1e} at worst",
        "multipliers": list_names(multipliers),
    }
    lines += [f"{label:<12}{text}" for label, text in facts.items() if text]
    return lines + [f"{'note':<12}{note}" for note in result.notes]


def finish(result: Result, *, as_json: bool) -> None:
    """Print the result, and exit with 0 only if it has converged."""
    if as_json:
        print_json(result.to_json())
        for line in filter(None, (result.message, *result.notes)):
            print(printable(line), file=sys.stderr)
    else:
        print("\n".join(map(printable, _lines(result))))
    raise typer.Exit(0 if result.converged else 1)
