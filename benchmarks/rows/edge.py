"""The start and the memory of `swarm agent`."""

import json
import queue
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import numpy as np
import paho.mqtt.client as mqtt

import swarm
from benchmarks.measuring import BenchmarkError, Options, child_environment, end, interleave, peak_megabytes
from benchmarks.table import Table, figure
from benchmarks.versions import Version, versions

_PATIENCE = 60


@contextmanager
def _statuses(port: int) -> Iterator["queue.Queue[tuple[str, float]]"]:
    """The state of each status that is published, with the time at which it was heard."""
    heard: queue.Queue[tuple[str, float]] = queue.Queue()

    def hear(_client: object, _data: object, message: mqtt.MQTTMessage) -> None:
        if message.topic.endswith("/status") and message.payload and not message.retain:
            heard.put((json.loads(message.payload)["state"], time.perf_counter()))

    client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
    client.on_message = hear
    client.connect("127.0.0.1", port)
    client.subscribe("#")
    client.loop_start()
    try:
        yield heard
    finally:
        client.disconnect()
        client.loop_stop()


def _start(version: Version, scenario: Path, broker: "swarm.LocalBroker") -> tuple[float, float, float]:
    """The seconds to the first status and to the answer, and the megabytes."""
    command = [sys.executable, "-m", "swarm", "agent", scenario, "--id", "r1", "--broker", broker.url]
    quiet = {"stdin": subprocess.DEVNULL, "stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with _statuses(broker.port) as heard:
        started = time.perf_counter()
        agent = subprocess.Popen(
            [*command, "--keep-running"], cwd=version.folder, env=child_environment(), **quiet
        )
        try:
            state, first = state, last = heard.get(timeout=_PATIENCE)
            while state != "settled":
                state, last = heard.get(timeout=_PATIENCE)
            return first - started, last - started, peak_megabytes(agent.pid)
        except queue.Empty:
            raise BenchmarkError(f"the agent did not settle ({version.label})") from None
        finally:
            end(agent)


def measure(options: Options) -> Table:
    with (
        tempfile.TemporaryDirectory(prefix="swarm-bench-") as folder,
        swarm.LocalBroker("mosquitto") as broker,
    ):
        Path(folder, "r1.csv").write_text("a,y\n1,2\n1,4\n")
        scenario = Path(folder, "edge.yaml")
        scenario.write_text('agents: [r1]\nproblem: {kind: least-squares, data: "{agent}.csv", target: y}\n')
        runs = {version.label: partial(_start, version, scenario, broker) for version in versions(options)}
        found = interleave(runs, 3 * options.repeats)
    lines = [[label, *map(figure, np.median(each, axis=0))] for label, each in found.items()]
    return Table("An edge agent", ["", "Seconds to `waiting`", "To `settled`", "Peak MB"], lines)
