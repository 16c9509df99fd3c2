"""A scenario as Docker Compose services: a broker, a monitor, and a container for each agent."""

import json
import os
import posixpath
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, get_args

import yaml

from swarm.broker.mosquitto import TUNING, slug
from swarm.errors import InputError
from swarm.scenario.fields import FilePath
from swarm.scenario.mission import Mission
from swarm.scenario.problems import Problem
from swarm.scenario.problems.tabular import TableProblem

IMAGE = "swarm-descent:local"
STACK = "docker-compose.yml"
_HEAD = "# Written by `swarm compose`.\n"
_SCENARIO = "compose-scenario.json"
_BROKER = f"""\
{_HEAD}# Anyone who reaches this port may read and write, so publish it on loopback only.
# `swarm credentials` writes a configuration with passwords and TLS.
listener 1883
allow_anonymous true
# The health check would fill the log.
connection_messages false

{TUNING}"""


@dataclass(frozen=True)
class Deployment:
    #: Where the files go. The paths in them are relative to it.
    folder: Path
    #: The folder of the Dockerfile. Without one the services use ``image``.
    build: Path | None = None
    image: str = IMAGE
    #: On the host's loopback.
    broker_port: int = 1883
    monitor_port: int = 8000

    def path(self, path: str | Path) -> str:
        try:
            text = Path(os.path.relpath(Path(path).resolve(), self.folder.resolve())).as_posix()
        except ValueError:  # It is on another drive.
            return Path(path).resolve().as_posix()
        return text if text.split("/")[0] in (".", "..") else f"./{text}"


def compose_files(
    mission: Mission, agents: Sequence[str], deployment: Deployment, bundled: str | None
) -> dict[str, str]:
    """The text of each file, by its path. The image holds a ``bundled`` scenario, so that needs no mounts."""
    files, name = {"broker/mosquitto.conf": _BROKER}, mission.config.name
    paths = {} if bundled else _paths(mission.scenario.problem)
    if not bundled:
        scenario = mission.scenario.dump()
        scenario["problem"] |= {key: target for key, (_, target) in paths.items()}
        files[_SCENARIO] = json.dumps(scenario, indent=2) + "\n"
    services = {
        "broker": {
            "image": "eclipse-mosquitto:2.0",
            "restart": "unless-stopped",
            "ports": [f"127.0.0.1:{deployment.broker_port}:1883"],
            "volumes": [_mount("./broker/mosquitto.conf", "/mosquitto/config/mosquitto.conf")],
            "healthcheck": {
                "test": [
                    "CMD",
                    "mosquitto_pub",
                    "-h",
                    "127.0.0.1",
                    "-p",
                    "1883",
                    "-t",
                    "health",
                    "-n",
                    "-q",
                    "1",
                ],
                "interval": "2s",
                "timeout": "5s",
                "retries": 15,
            },
        },
        "monitor": _service(
            deployment,
            ["monitor", f"--name={name}", "--records=/records", "--web", "--host=0.0.0.0", "--port=8000"],
            ports=[f"127.0.0.1:{deployment.monitor_port}:8000"],
            volumes=["records:/records"],
        ),
    }
    for agent in agents:
        mounts = [] if bundled else [_mount(f"./{_SCENARIO}", "/scenario.json")]
        for source, target in paths.values():
            own = target.replace("{agent}", agent)
            if posixpath.normpath(own) != own:
                raise InputError(f"the id {agent!r} cannot be part of a file name in a container. Rename it")
            mounts.append(_mount(deployment.path(source.replace("{agent}", agent)), own))
        command = ["agent", bundled or "/scenario.json", f"--id={agent}", "--keep-running"]
        services[f"agent-{slug(agent)}"] = _service(deployment, command, volumes=mounts)
    document = {"services": services, "volumes": {"records": {}}}
    text = yaml.safe_dump(document, sort_keys=False, default_flow_style=None, width=2**20)
    # Compose would take $ for a variable of the environment.
    return {STACK: _HEAD + text.replace("$", "$$"), **files}


def _service(deployment: Deployment, command: list[str], **more: list[Any]) -> dict[str, Any]:
    build = deployment.build
    return {
        **({"image": deployment.image} if build is None else {"build": deployment.path(build)}),
        "command": [*command, "--broker=mqtt://broker:1883"],
        "depends_on": {"broker": {"condition": "service_healthy"}},
        "restart": "unless-stopped",
        **{key: value for key, value in more.items() if value},
    }


def _mount(source: str, target: str) -> dict[str, Any]:
    return {"type": "bind", "source": source, "target": target, "read_only": True}


def _paths(problem: Problem) -> dict[str, tuple[str, str]]:
    """The settings that name files or folders, each with its path on the host and in a container."""
    paths = {}
    for key, field in type(problem).model_fields.items():
        value = getattr(problem, key)
        is_path = get_args(FilePath)[1] in field.metadata or FilePath in get_args(field.annotation)
        is_table = isinstance(problem, TableProblem) and key == "data"
        if (is_path or is_table) and isinstance(value, str) and "\n" not in value:
            own = "-{agent}" if "{agent}" in value else ""
            suffix = "" if Path(value).is_dir() else Path(value.replace("{agent}", "")).suffix
            paths[key] = value, f"/problem/{key}{own}{suffix}"
    return paths


def agents_in(folder: Path) -> list[str]:
    """The ids in the stack that was written to this folder before, if one was."""
    try:
        services = yaml.safe_load((folder / STACK).read_text(encoding="utf-8").replace("$$", "$"))["services"]
        words = [word for service in services.values() for word in service.get("command", ())]
        return [word.removeprefix("--id=") for word in words if word.startswith("--id=")]
    except (OSError, ValueError, yaml.YAMLError, LookupError, TypeError, AttributeError):
        return []  # It is somebody else's file, which ``write_files`` will not replace.


def write_files(folder: Path, files: Mapping[str, str], earlier: Mapping[str, str], *, force: bool) -> None:
    """Unless ``force``, write nothing if a file there has neither its new nor its ``earlier`` text."""
    try:
        for name, text in files.items():
            known = (text.encode(), earlier.get(name, text).encode())
            if not force and (path := folder / name).exists() and path.read_bytes() not in known:
                raise InputError(
                    f"{path} exists and differs. Pass --force, or name another folder with --out"
                )
        for name, text in files.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            if not (folder / name).exists() or (folder / name).read_bytes() != text.encode():
                (folder / name).write_bytes(text.encode())  # The others may be mounted, and being read.
    except OSError as cause:
        raise InputError(f"cannot write to {folder}: {cause.strerror}. Name another with --out") from None
