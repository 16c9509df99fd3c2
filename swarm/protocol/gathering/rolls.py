"""Counting whose costs a gathering holds."""

from collections.abc import Sequence
from typing import NamedTuple

from swarm.protocol.account import CostVersion
from swarm.protocol.membership.roster import Standing
from swarm.protocol.wire.messages import Roll, Verdict


class DatedRoll(NamedTuple):
    """A roll, with the time on this agent's clock at which its oldest cost was set."""

    roll: Roll
    oldest_at: float

    @classmethod
    def heard(cls, roll: Roll, sent_at: float) -> "DatedRoll":
        return cls(roll, sent_at - roll.age)

    @classmethod
    def own(cls, agent: str, entry: Roll, cost: CostVersion) -> "DatedRoll":
        """The roll of one agent, from its roster's ``entry``."""
        versioned = entry.model_copy(update={"versions": {agent: cost.number}}) if cost.number else entry
        return cls(versioned, cost.set_at)

    def sent(self, now: float) -> Roll:
        """As it goes into a message. Clocks differ, so only ages travel."""
        return self.roll.model_copy(update={"age": max(0.0, now - self.oldest_at)})


def add_rolls(dated: Sequence[DatedRoll]) -> DatedRoll:
    """The roll of a subtree, from that of its top and those of the subtrees below."""
    if len(dated) == 1:
        return dated[0]
    rolls = [each.roll for each in dated]
    listed = rolls[0].members is not None
    total = Roll(
        members=tuple(agent for roll in rolls for agent in roll.members or ()) if listed else None,
        gone=tuple(sorted({agent for roll in rolls for agent in roll.gone})),
        silent=tuple(sorted({agent for roll in rolls for agent in roll.silent})),
        versions={agent: number for roll in rolls for agent, number in roll.versions.items()},
        obstacle=next((roll.obstacle for roll in rolls if roll.obstacle), ""),
    )
    return DatedRoll(total, min(each.oldest_at for each in dated))


def attest(verdict: Verdict, standing: Standing, *notes: str) -> Verdict:
    """The verdict with the members and cost versions that it is about, and these ``notes`` first."""
    roll = standing.roll
    changes = {"members": roll.members, "missing": roll.missing, "versions": roll.versions}
    cut_off = verdict.status == "converged" and standing.partition
    part = {"status": "partitioned", "message": standing.partition} if cut_off else {}
    return verdict.model_copy(update={**changes, **part, "notes": (*notes, *verdict.notes)})
