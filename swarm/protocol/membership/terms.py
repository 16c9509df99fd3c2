"""The settings that neighbours must share, in the short form that their beacons compare."""

import hashlib
import json
from collections.abc import Mapping

from swarm.problem.objective import Objective
from swarm.protocol.config import SwarmConfig
from swarm.protocol.membership.graph import list_names


def must_gather(*, is_open: bool, complete: bool) -> bool:
    """Whether a swarm agrees on its variables as it starts: always, unless every agent knows them all.

    ``complete`` says that this agent's list is that of the whole plan. With no plan nobody can know that.
    """
    return is_open or not complete


def _short(text: str) -> str:
    return text if len(text) <= 60 else f"{text[:44]}... {hashlib.sha256(text.encode()).hexdigest()[:12]}"


def terms(config: SwarmConfig, objective: Objective) -> dict[str, str]:
    changed = config.method.model_dump(mode="json", exclude_defaults=True)
    variables = objective.variables
    listed = f"{len(variables)}: {list_names(variables, len(variables))}"
    gathered = config.discover_variables or objective.cost.family != "shared"
    return {
        "algorithm": _short(config.method.name + (f" {json.dumps(changed)}" if changed else "")),
        "mode": config.mode,
        "graph": "open" if config.open else config.graph.digest,
        "variables": "gathered at the start" if gathered else _short(listed),
        "family": objective.cost.family,
        "tolerance": repr(config.stop.tolerance),
        "l1": repr(float(objective.l1)),
        "domain": _short(repr(objective.domain)) if objective.domain else "none",
    }


def clash(mine: Mapping[str, str], theirs: Mapping[str, str]) -> str | None:
    """How two agents' terms differ, if they do."""
    differences = [
        f"{key} is {theirs[key]!r:.80} there but {value!r} here"
        for key, value in mine.items()
        if theirs.get(key, value) != value
    ]
    return "; ".join(differences) or None
