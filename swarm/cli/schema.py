"""`swarm schema`."""

import json
from typing import Annotated

import typer

from swarm.errors import InputError
from swarm.registry import canonical, did_you_mean
from swarm.scenario.schema import scenario_schema
from swarm.transport.mqtt.schemas import MESSAGES, message_schema

NAMES = ("scenario", *MESSAGES)


def schema(name: Annotated[str, typer.Argument(help=f"One of: {', '.join(NAMES)}.")] = "scenario") -> None:
    """Print the JSON Schema of a scenario or of a message, for editors and other tools."""
    name = canonical(name)
    if name not in NAMES:
        raise InputError(f"there is no schema {name!r}. {did_you_mean(name, NAMES)}")
    print(json.dumps(scenario_schema() if name == "scenario" else message_schema(name), indent=2))
