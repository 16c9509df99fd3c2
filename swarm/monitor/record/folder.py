"""A run on disk: `scenario.json`, `trace.jsonl` and `result.json` in one folder."""

import contextlib
import json
import logging
import time
from collections.abc import Mapping
from itertools import count
from os import PathLike
from os.path import lexists
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter, ValidationError

from swarm.errors import InputError
from swarm.limits import MAX_SWARM_VALUES
from swarm.monitor.record.entries import FORMAT, VERSION, Agents, AgentView, Entry, Optimum, Plan, Row
from swarm.monitor.record.trace import History, Trace

log = logging.getLogger("swarm")

TRACE, RESULT, SCENARIO = "trace.jsonl", "result.json", "scenario.json"
_KNOWN = ("header", "swarm", "row", "score", "reference", "event", "agents")


def dated_folder(parent: Path) -> Path:
    """A subfolder that is named for the present time, in UTC, and does not exist yet."""
    stamp = time.strftime("%Y-%m-%dT%H-%M-%SZ", time.gmtime())
    folders = (parent / (stamp if k == 1 else f"{stamp}-{k}") for k in count(1))
    return next(folder for folder in folders if not lexists(folder))


class Recorder:
    """Appends whole lines, and holds no file open. If the disk fails, it warns and stops."""

    def __init__(self, folder: str | PathLike[str]) -> None:
        self._folder = Path(folder)
        self._lines: list[bytes] = []
        self._begun = self._failed = False
        #: News of agents is written when a state changes, and otherwise ever more rarely.
        self._news: dict[str, AgentView] = {}
        self._states: dict[str, str] = {}
        self._news_at = 0.0
        self._made = not lexists(self._folder)
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            taken = any((self._folder / name).exists() for name in (TRACE, RESULT, SCENARIO))
            if not taken:
                (self._folder / TRACE).touch(exist_ok=False)
        except OSError as cause:
            reason = "a file is in its way" if isinstance(cause, FileExistsError) else cause.strerror
            raise InputError(f"no record can be written in {folder}: {reason}. Name another folder") from None
        if taken:
            raise InputError(
                f"{self._folder} holds a record, and none is ever overwritten. Name a new folder"
            )

    def begin(self, scenario: Mapping[str, Any]) -> None:
        if self._begun:
            raise InputError(
                f"this monitor has recorded a run in {self._folder}. Make a new one for each run"
            )
        self._begun = True
        self._put(SCENARIO, scenario)

    def add(self, entry: Entry) -> None:
        if not isinstance(entry, Agents):
            self._encode(entry)
            return
        self._news.update(entry.agents)
        for name, view in entry.agents.items():
            if self._states.get(name) != view.state:
                self._states[name], self._news_at = view.state, 0.0

    def _encode(self, entry: Entry) -> None:
        if not self._failed:
            self._lines.append(entry.__pydantic_serializer__.to_json(entry, exclude_none=True) + b"\n")

    def flush(self, now: float) -> None:
        if self._news and now >= self._news_at:
            self._encode(Agents(agents=self._news))
            self._news, self._news_at = {}, 1.05 * now + 2
        if self._lines:
            lines, self._lines = self._lines, []
            try:
                with (self._folder / TRACE).open("ab") as file:
                    file.writelines(lines)
            except OSError as cause:
                self._failed = True
                log.warning("the record in %s ends here: %s. The run goes on", self._folder, cause.strerror)

    def finish(self, result: Mapping[str, Any]) -> None:
        self.flush(self._news_at)
        self._put(RESULT, result)

    def close(self, *, keep: bool) -> None:
        self.flush(self._news_at)
        if not keep:
            self._failed = True
            with contextlib.suppress(OSError):
                for name in (TRACE, RESULT, SCENARIO):
                    (self._folder / name).unlink(missing_ok=True)
                if self._made:
                    self._folder.rmdir()

    def _put(self, name: str, value: Mapping[str, Any]) -> None:
        """A reader finds the whole file, or none."""
        draft = self._folder / f".{name}.part"
        try:
            draft.write_text(json.dumps(value) + "\n", encoding="utf-8")
            draft.replace(self._folder / name)
        except OSError as cause:
            log.warning("%s cannot be written: %s", self._folder / name, cause.strerror)
            with contextlib.suppress(OSError):
                draft.unlink()


def load_record(folder: str | PathLike[str]) -> Trace:
    """The run that was recorded in ``folder``, up to its last whole line. It may still be going on."""
    path = Path(folder)
    path = path if path.name == TRACE else path / TRACE
    history, adapter = History(), TypeAdapter[Entry](Entry)
    try:
        with path.open("rb") as file:
            for number, line in enumerate(file, 1):
                if not line.endswith(b"\n"):
                    break
                if number == 1:
                    _check_header(path, line)
                if fault := _take(history, adapter, line):
                    raise InputError(f"{path}, line {number}: {fault}. Delete the lines from this one on")
    except OSError as cause:
        raise InputError(f"{path} cannot be read: {cause.strerror}. Name a folder that --out wrote") from None
    history.result = _read_result(path.with_name(RESULT))
    return history.trace()


def _check_header(path: Path, line: bytes) -> None:
    header = _parse(line)
    if header.get("format") != FORMAT:
        raise InputError(f"{path} is not the trace of a swarm. Name a folder that --out wrote")
    if header.get("version") != VERSION:
        raise InputError(
            f"{path} has format version {header.get('version')!r:.20}, but this release reads {VERSION}. "
            "Upgrade swarm-descent"
        )


def _parse(text: bytes) -> dict[str, Any]:
    try:
        value = json.loads(text)
    except (ValueError, RecursionError):
        return {}
    return value if isinstance(value, dict) else {}


def _take(history: History, adapter: TypeAdapter[Entry], line: bytes) -> str | None:
    """Add a line to the history, or say what is wrong with it."""
    try:
        entry = adapter.validate_json(line)
    except ValidationError as error:
        kind = _parse(line).get("type")
        if not line.strip() or (isinstance(kind, str) and kind not in _KNOWN):
            return None  # A later release may add kinds of line.
        fault = error.errors()[0]
        return f"{'.'.join(map(str, fault['loc'])) or 'it is damaged':.80}: {fault['msg']:.120}"
    size = len(history.plan.variables)
    if isinstance(entry, Row):
        if not history.index.keys() >= {*entry.x, *entry.dropped}:
            return "it names an agent that is not in the swarm"
        if any(len(x) != size for x in entry.x.values()):
            return f"an estimate does not have the swarm's {size} variables"
        history.hold(entry.x, entry.dropped)
    elif isinstance(entry, Optimum) and entry.x is not None and len(entry.x) != size:
        return f"the reference does not have the swarm's {size} variables"
    elif isinstance(entry, Plan):
        if not set(entry.agents) >= {end for edge in entry.edges for end in edge}:
            return "an edge names an agent that is not in the swarm"
        if len(entry.agents) * len(entry.variables) > MAX_SWARM_VALUES:
            return f"agents times variables is over the limit of {MAX_SWARM_VALUES}"
    history.add(entry)
    return None


def _read_result(path: Path) -> dict[str, Any] | None:
    try:
        result = _parse(path.read_bytes())
    except FileNotFoundError:
        return None
    except OSError as cause:
        raise InputError(f"{path} cannot be read: {cause.strerror}. Mend that, or delete it") from None
    if not isinstance(result.get("status"), str):
        raise InputError(f"{path} is not the result of a run. Delete it: the trace opens without")
    return result
