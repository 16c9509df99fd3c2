"""From a scenario to everything that its agents need."""

from collections.abc import Mapping
from dataclasses import dataclass

from swarm.errors import InputError
from swarm.numerics.sanity import is_undetermined
from swarm.problem.cost import Cost
from swarm.problem.objective import Objective, as_objective
from swarm.protocol.config import SwarmConfig
from swarm.protocol.membership.graph import list_names
from swarm.registry import did_you_mean
from swarm.scenario.events import Event, schedule
from swarm.scenario.locations import KeyedError, inside
from swarm.scenario.model import Scenario
from swarm.tables.names import tidy
from swarm.transport.faults import Network


@dataclass(frozen=True)
class Mission:
    """A checked scenario with its data read, ready to run."""

    scenario: Scenario
    config: SwarmConfig
    #: Of every agent, or of the only one that was asked for.
    objectives: dict[str, Objective]
    network: Network
    #: In order of firing, if all go by rounds or all by seconds. Otherwise as listed.
    events: tuple[Event, ...]
    #: With ``config.discover_variables``, only those that this agent knows of.
    variables: tuple[str, ...]
    #: How many rows of data each of those agents has. Empty if the problem has no table.
    rows: dict[str, int]
    #: What the result must tell the user: the positive label, dropped rows, a guessed code page.
    notes: tuple[str, ...]


def prepare(scenario: Scenario, *, only: str | None = None) -> Mission:
    """Read the data, build the graph and the objectives, and check that they make sense together.

    With ``only``, just that agent's objective is built, and no other agent's file is opened.
    """
    problem, only = scenario.problem, None if only is None else tidy(only)
    with scenario.origin.blame():
        if only is not None and scenario.agents and only not in scenario.agents:
            raise KeyedError(f"there is no agent {only!r}. {did_you_mean(only, scenario.agents)}", "agents")
        with inside("problem"):
            shares = problem.load(scenario.agents, only)
            costs = {agent: shares.costs[agent] for agent in (shares.agents if only is None else [only])}
            objectives = {agent: problem.complete(cost) for agent, cost in _line_up(costs).items()}
            _check_shared_terms(objectives)
        with inside("topology"):
            graph = scenario.topology.graph(shares.agents, scenario.seed)
        with inside("events"):
            events, absent = schedule(scenario.events, graph)
        with inside("algorithm"):
            for agent, objective in objectives.items():
                scenario.algorithm.check(agent, objective, free=scenario.mode == "free")
            config = SwarmConfig(
                name=scenario.name,
                graph=graph,
                method=scenario.algorithm,
                mode=scenario.mode,
                stop=scenario.stop,
                timing=scenario.timing,
                telemetry=scenario.telemetry,
                seed=scenario.seed,
                absent=absent,
                uncertainty=scenario.uncertainty,
                discover_variables=bool(only and scenario.agents and problem.variables_from_data),
            )
    notes = [*scenario.origin.notes, *shares.notes]
    shared = all(objective.cost.family == "shared" for objective in objectives.values())
    if only is None and shared and is_undetermined(list(objectives.values())):
        notes.append(
            "the summed cost is flat in some direction, to within rounding error, so there is no single "
            "optimum. Add a ridge or more data, centre it, or remove a feature that repeats others"
        )
    variables = next(iter(objectives.values())).variables
    return Mission(
        scenario, config, objectives, scenario.network, events, variables, dict(shares.rows), tuple(notes)
    )


def _line_up(costs: Mapping[str, Cost | Objective]) -> dict[str, Objective]:
    """The costs as functions of the same variables, in the same order."""
    objectives = {agent: as_objective(cost) for agent, cost in costs.items()}
    leader, first = next(iter(objectives.items()))
    if first.cost.family != "shared":
        return objectives
    variables = first.variables
    for objective in objectives.values():
        if objective.variables != variables:
            variables = first.cost.merge_variables(variables, objective.variables)
    for agent, objective in objectives.items():
        try:
            objectives[agent] = objective.over(variables)
        except InputError as error:
            lacking = sorted(set(variables) - set(objective.variables))
            other = next((a for a, o in costs.items() if lacking and lacking[0] in o.variables), leader)
            sides = (
                f"{a!r} has {len(costs[a].variables)} ({list_names(costs[a].variables)})"
                for a in (agent, other)
            )
            raise InputError(f"the agents' variables differ: {' and '.join(sides)}; {error}") from None
    return objectives


def _check_shared_terms(objectives: Mapping[str, Objective]) -> None:
    leader, first = next(iter(objectives.items()))
    shared = first.l1, repr(first.domain)
    for agent, objective in objectives.items():
        if (objective.l1, repr(objective.domain)) != shared:
            raise InputError(
                f"agents {leader!r} and {agent!r} differ in l1 or domain. Give all the same, "
                "and write a private limit as an inequality"
            )
