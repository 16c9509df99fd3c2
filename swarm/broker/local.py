"""A private broker on loopback: Mosquitto if it is installed, and otherwise amqtt in a child process."""

import contextlib
import getpass
import os
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Literal, Self

from swarm.broker.mosquitto import TUNING
from swarm.errors import BrokerError, InputError

Kind = Literal["mosquitto", "amqtt"]


def find_mosquitto() -> str | None:
    folders = (os.environ.get("PATH", ""), "/usr/sbin", "/usr/local/sbin", "/opt/homebrew/sbin")
    return shutil.which("mosquitto", path=os.pathsep.join(folders))


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])


def allow_open_files(count: int) -> None:
    """Raise this process's limit on open files, which its children inherit. Each connection takes one."""
    if sys.platform == "win32":
        return
    import resource

    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if 0 <= hard < count:
        raise InputError(f"this swarm needs {count} open files, but the limit is {hard}. Raise `ulimit -n`")
    if 0 <= soft < count:
        resource.setrlimit(resource.RLIMIT_NOFILE, (count, hard))


class LocalBroker:
    """A broker for one run or test. Use it in a ``with`` block.

    ``kind``, or else SWARM_LOCAL_BROKER, chooses between `mosquitto` and `amqtt`.
    """

    def __init__(self, kind: Kind | None = None) -> None:
        chosen = (
            kind or os.environ.get("SWARM_LOCAL_BROKER") or ("mosquitto" if find_mosquitto() else "amqtt")
        )
        if chosen not in ("mosquitto", "amqtt"):
            raise InputError(f"the local broker is mosquitto or amqtt, not {chosen!r:.40}")
        self.kind, self.port = chosen, free_port()
        self._process: subprocess.Popen[bytes] | None = None

    @property
    def url(self) -> str:
        return f"mqtt://127.0.0.1:{self.port}"

    def start(self) -> None:
        """Start it, and wait until it listens. After ``stop`` it has the same port, and nothing kept."""
        with tempfile.TemporaryDirectory(prefix="swarm-broker-") as folder:
            log = Path(folder, "log")
            with log.open("wb") as output:
                # In a session of its own it outlives a Ctrl-C, so that the agents can still say goodbye.
                process = self._process = subprocess.Popen(
                    self._command(Path(folder)),
                    stdin=subprocess.PIPE,
                    stdout=output,
                    stderr=output,
                    start_new_session=True,
                )
            try:
                give_up_at = time.monotonic() + 60
                while process.poll() is None and time.monotonic() < give_up_at:
                    with contextlib.suppress(OSError), socket.create_connection(("127.0.0.1", self.port), 1):
                        return
                    time.sleep(0.01)
                said = log.read_text(errors="replace").strip()[-300:]
                raise BrokerError(f"the local {self.kind} broker did not start: {said}")
            except BaseException:
                self.stop()
                raise

    def _command(self, folder: Path) -> list[str]:
        if self.kind == "amqtt":
            return [sys.executable, "-P", str(Path(__file__).with_name("embedded.py")), str(self.port)]
        if (program := find_mosquitto()) is None:
            raise BrokerError("Mosquitto is not installed. Install it, or use the amqtt broker")
        text = f"listener {self.port} 127.0.0.1\nallow_anonymous true\nlog_type error\n{TUNING}"
        if sys.platform != "win32" and os.getuid() == 0:
            text += f"user {getpass.getuser()}\n"  # A change of user would undo the tether below.
        (path := folder / "mosquitto.conf").write_text(text)
        tether = shutil.which("setpriv") if sys.platform == "linux" else None
        return [*([tether, "--pdeathsig", "KILL"] if tether else []), program, "-c", str(path)]

    def stop(self) -> None:
        """Kill it, as a power cut would."""
        if self._process is not None:
            self._process.kill()
            self._process.communicate()
            self._process = None

    def __enter__(self) -> Self:
        try:
            self.start()
        except BrokerError:
            self.port = free_port()  # Another program may have taken the port in the meantime.
            self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()
