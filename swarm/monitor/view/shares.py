"""Who has what, in an assignment or an allocation. It all comes off the wire, so no shape is trusted."""

from collections.abc import Mapping
from itertools import islice
from typing import Any

from swarm.monitor.record.trace import Trace
from swarm.monitor.reference.epochs import finite
from swarm.monitor.view.marks import colour_of, natural
from swarm.protocol.wire.messages import PRESENT

_MOST_TASKS = 500
_MOST_TOTALS = 50
_MOST_USERS = 200
_LIMITS = {"equals": "exactly", "at_most": "at most", "at_least": "at least"}


def _mapping(value: Any) -> Mapping[str, Any]:
    return value if isinstance(value, Mapping) else {}


def _number(value: Any) -> float | None:
    return finite(value) if isinstance(value, int | float) and abs(value) < 1e300 else None


def shares(trace: Trace) -> dict[str, Any] | None:
    """The latest decision of the swarm, if its problem is one of sharing out."""
    if trace.family == "assignment":
        return _tasks(trace)
    return {"totals": _totals(trace)} if trace.family == "allocation" else None


def _tasks(trace: Trace) -> dict[str, Any]:
    """Each robot speaks for itself, so a task shows twice if two parts of a split swarm have taken it."""
    robots: dict[str, list[dict[str, Any]]] = {task: [] for task in _mapping(trace.findings.get("tasks"))}
    idle = []
    for place, agent in enumerate(trace.agents):
        state, details = trace.states[agent].state, trace.details.get(agent, {})
        robot = {"name": agent, "colour": colour_of(place), "state": state, "present": state in PRESENT}
        if isinstance(task := details.get("task"), str):
            robots.setdefault(task, []).append(robot)
        elif "task" in details and state in PRESENT:
            idle.append(agent)
    tasks = [{"name": task, "robots": robots[task]} for task in sorted(robots, key=natural)[:_MOST_TASKS]]
    done = sum(any(robot["present"] for robot in own) for own in robots.values())
    return {"tasks": tasks, "count": len(robots), "done": done, "idle": idle[:_MOST_USERS]}


def _totals(trace: Trace) -> list[dict[str, Any]]:
    present = [(k, agent) for k, agent in enumerate(trace.agents) if trace.states[agent].state in PRESENT]
    prices, totals = _mapping(trace.findings.get("prices")), []
    for name, total in islice(_mapping(trace.findings.get("totals")).items(), _MOST_TOTALS):
        total, uses = _mapping(total), []
        for place, agent in present:
            if part := _number(_mapping(trace.details.get(agent, {}).get("uses")).get(name)):
                uses.append({"name": agent, "colour": colour_of(place), "part": part})
        limit = next((key for key in _LIMITS if key in total), "equals")
        totals.append(
            {
                "name": name,
                "limit": _LIMITS[limit],
                "amount": _number(total.get(limit)),
                "used": _number(total.get("used")),
                "price": _number(prices.get(name)),
                "uses": uses[:_MOST_USERS],
            }
        )
    return totals
