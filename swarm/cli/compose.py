"""`swarm compose`."""

from pathlib import Path
from typing import Annotated

import typer

from swarm.cli.options import AlgorithmOption, ScenarioArgument
from swarm.cli.process import logging_to_stderr
from swarm.errors import InputError
from swarm.orchestrator.certified import with_certified_steps
from swarm.orchestrator.compose import IMAGE, Deployment, compose_files, write_files
from swarm.scenario import bundled_scenarios, load_scenario, prepare
from swarm.text import printable


def compose(
    scenario: ScenarioArgument,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where to write.")] = Path(),
    build: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Build the image from the Dockerfile in this folder.")
    ] = None,
    image: Annotated[str, typer.Option(help="The image to use, without --build.")] = IMAGE,
    algorithm: AlgorithmOption = None,
    broker_port: Annotated[int, typer.Option(min=1, max=65535, help="On the host's loopback.")] = 1883,
    monitor_port: Annotated[int, typer.Option(min=1, max=65535, help="On the host's loopback.")] = 8000,
    force: Annotated[bool, typer.Option("--force", help="Replace files that are there.")] = False,
) -> None:
    """Write docker-compose.yml for a scenario: a broker, a monitor, and a container for each agent."""
    if build is not None and not (build / "Dockerfile").is_file():
        raise InputError(f"--build: {build} has no Dockerfile. Name a checkout of swarm-descent")
    if broker_port == monitor_port:
        raise InputError(f"the broker and the monitor cannot share the port {broker_port}. Change one")
    with logging_to_stderr(verbose=False):
        loaded = load_scenario(scenario, algorithm=algorithm)
        mission = with_certified_steps(prepare(loaded))
    as_shipped = algorithm is None and mission.scenario is loaded and scenario in bundled_scenarios()
    bundled = scenario if as_shipped and not Path(scenario).is_file() else None
    files = compose_files(mission, Deployment(out, build, image, broker_port, monitor_port), bundled)
    write_files(out, files, force=force)
    lines = [f"Wrote {', '.join(str(out / name) for name in files)}."]
    if mission.events:
        lines.append("The scenario's events are not fired. Stop and start containers instead.")
    if build is None and image == IMAGE:
        lines.append(f"Build the image once, in a checkout of swarm-descent: docker build -t {IMAGE} .")
    lines.append(f"Run `docker compose up` beside the first, and open http://127.0.0.1:{monitor_port}")
    print("\n".join(map(printable, lines)))
