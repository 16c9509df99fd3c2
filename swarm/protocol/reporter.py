"""What an agent tells listeners: samples of its estimate, counters, and the messages that it refused."""

import logging
from math import inf
from typing import Any

from swarm.protocol.config import SwarmConfig
from swarm.protocol.wire.messages import VERSION, Counters, Lifecycle, LinkHealth, Report, Sample
from swarm.text import printable

log = logging.getLogger("swarm")

#: A whole swarm samples about this many numbers each time that its round count doubles, and reports this
#: many a second.
_BUDGET = 400_000
_LOG_GAP = 10.0


class Reporter:
    def __init__(self, agent: str, boot: str, config: SwarmConfig, dimension: int) -> None:
        self._agent, self._every = agent, config.telemetry.every
        #: The fields that every message has.
        self.header: dict[str, Any] = {"v": VERSION, "sender": agent, "boot": boot}
        agents = len(config.graph.agents)
        self._keep = max(2, min(128, _BUDGET // (agents * (dimension + 30)))).bit_length()
        self.interval = max(config.telemetry.interval, 4 * agents * (dimension + 300) / _BUDGET)
        self.samples: list[Sample] = []
        self.due = inf
        self.next_round = 0
        self.messages = self.bytes = 0
        self.busy = 0.0
        self._rejected: dict[str, int] = {}
        self._logged_at: dict[str, float] = {}

    def add(self, sample: Sample, age_in_rounds: int) -> None:
        """Keep a sample. The gaps grow with the rounds since the last wake, alike for all agents."""
        self.samples.append(sample)
        gap = self._every or 1 << max(0, age_in_rounds.bit_length() - self._keep + 1)
        self.next_round = (sample.round // gap + 1) * gap
        if len(self.samples) >= 256:
            self.due = sample.age
        if len(self.samples) > 1024:  # The broker is away.
            del self.samples[::2]

    def reject(self, reason: str, source: str, detail: str, now: float) -> None:
        count = self._rejected[reason] = self._rejected.get(reason, 0) + 1
        if now >= self._logged_at.get(reason, -inf) + _LOG_GAP:
            self._logged_at[reason] = now
            text = (
                f"{self._agent}: dropped a message from {source:.200}: {detail} ({count} of this kind so far)"
            )
            log.log(logging.INFO if reason == "stale" else logging.WARNING, "%s", printable(text))

    def report(
        self, state: Lifecycle, round: int, links: dict[str, LinkHealth], counters: Counters, now: float
    ) -> Report:
        """All since the last report. An agent that is not running reports seldom."""
        samples, self.samples = tuple(self.samples), []
        self.due = now + self.interval * (1 if state == "running" else 20)
        return Report(
            **self.header,
            state=state,
            round=round,
            age=now,
            busy=self.busy,
            samples=samples,
            links=links,
            counters=counters,
        )

    def counters(self, resends: int, gradient_calls: int) -> Counters:
        return Counters(
            messages=self.messages,
            bytes=self.bytes,
            resends=resends,
            gradient_calls=gradient_calls,
            rejected=self._rejected,
        )
