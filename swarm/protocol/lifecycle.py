"""An agent's states, and every way from one to another.

An agent is `waiting` until its neighbours are there, and then `running`. A solve ends with an answer, and
the agent is `settled`, or without one, and it is `stopped`. Either way it keeps listening, and wakes when a
link or a cost changes. It can exit from any of these. Only others ever say that it has `crashed`.
"""

from typing import Literal

from swarm.protocol.wire.messages import Lifecycle

Event = Literal["start", "answer", "give up", "wake", "done", "left", "failed"]

_EXITS: dict[Event, Lifecycle] = {"done": "done", "left": "left", "failed": "failed"}
TRANSITIONS: dict[Lifecycle, dict[Event, Lifecycle]] = {
    "waiting": {"start": "running", "give up": "stopped", "wake": "waiting", **_EXITS},
    "running": {"answer": "settled", "give up": "stopped", "wake": "running", **_EXITS},
    "settled": {"answer": "settled", "give up": "stopped", "wake": "running", **_EXITS},
    "stopped": {"answer": "settled", "give up": "stopped", "wake": "running", **_EXITS},
    "done": {},
    "left": {},
    "failed": {},
}
