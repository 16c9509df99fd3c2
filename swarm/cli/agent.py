"""`swarm agent`."""

import asyncio
import sys
from dataclasses import replace
from math import isfinite
from typing import Annotated

import typer

from swarm.agent import Agent, run_blocking
from swarm.cli.options import AlgorithmOption, BrokerOption, JsonOption, ScenarioArgument, VerboseOption
from swarm.cli.process import logging_to_stderr, until_signalled
from swarm.cli.summary import finish
from swarm.errors import InputError
from swarm.protocol.config import SwarmConfig
from swarm.protocol.membership.graph import list_names
from swarm.protocol.result import Result, gather
from swarm.scenario import load_scenario, prepare
from swarm.text import printable
from swarm.transport.mqtt.address import Broker


def agent(
    scenario: ScenarioArgument,
    name: Annotated[str, typer.Option("--id", metavar="ID", envvar="SWARM_ID", help="Which agent this is.")],
    broker: BrokerOption = None,
    algorithm: AlgorithmOption = None,
    wait: Annotated[
        float | None,
        typer.Option(metavar="SECONDS", envvar="SWARM_WAIT", min=0, help="How long to wait for neighbours."),
    ] = None,
    keep_running: Annotated[
        bool,
        typer.Option("--keep-running", envvar="SWARM_KEEP_RUNNING", help="Stay, and follow later changes."),
    ] = False,
    client_id: Annotated[
        str | None,
        typer.Option(metavar="ID", help="The MQTT client id, if the broker fixes it. Or SWARM_CLIENT_ID."),
    ] = None,
    max_rate: Annotated[
        float | None,
        typer.Option(metavar="N", help="Publish at most N messages a second. Or SWARM_MAX_RATE."),
    ] = None,
    as_json: JsonOption = False,
    verbose: VerboseOption = False,
) -> None:
    """Run one agent, with only its own data. It needs a broker and its neighbours, and nothing else."""
    with logging_to_stderr(verbose=verbose):
        mission = prepare(load_scenario(scenario, algorithm=algorithm), only=name)
        if mission.config.method.kind == "mirror-descent":
            from swarm.orchestrator.certified import with_certified_steps

            mission = with_certified_steps(mission)
        [(name, objective)] = mission.objectives.items()
        config = mission.config if keep_running else mission.config.for_one_answer()
        if wait is not None:
            if not isfinite(wait):
                raise InputError(f"--wait must be a number of seconds, not {wait}")
            config = config.with_timing(wait=wait)
        login = Broker.from_environment(broker)
        if client_id is not None:
            login = replace(login, client_id=client_id)
        if max_rate is not None:
            login = replace(login, max_rate=max_rate)
        member = Agent.configured(name, objective, config, login, mission.network)
        if broker and Broker(broker).password:
            _say(f"{name}: other users can see a password in --broker. Use SWARM_PASSWORD_FILE")
        _say(f"{name}: joining {config.name}, and {_first_step(name, config)}")
        if mission.events:
            _say(f"{name}: the scenario's events are fired by `swarm run` only")
        result = run_blocking(until_signalled(_take_part(member, keep_running=keep_running)))
    result = result or gather({name: None}, config.method.name, 0.0)
    finish(replace(result, notes=tuple(dict.fromkeys((*mission.notes, *result.notes)))), as_json=as_json)


def _first_step(name: str, config: SwarmConfig) -> str:
    if not config.discovers:
        neighbours = list_names(config.graph.neighbours[name]) or "nobody"
        return f"waiting up to {config.timing.wait:g} s for {neighbours}"
    fewest = config.at_least or 1
    return "looking for other agents" + f". An answer needs {fewest} members" * (fewest > 1)


def _say(text: str) -> None:
    print(printable(text), file=sys.stderr, flush=True)


async def _take_part(member: Agent, *, keep_running: bool) -> Result:
    async with member:
        try:
            async for result in member.results():
                if not keep_running:
                    return result
                missing = f", without {list_names(result.missing)}" if result.missing else ""
                held = f" with the costs of {list_names(result.members)}" if result.members else ""
                _say(f"{member.id}: {result.status} at round {result.rounds}{held}{missing}. Still listening")
        except asyncio.CancelledError:
            await member.leave()
        return await member.result()
