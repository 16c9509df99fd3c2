"""Which kind of roster a swarm's settings call for."""

from swarm.protocol.config import SwarmConfig
from swarm.protocol.membership.planned import PlannedRoster
from swarm.protocol.membership.roster import Roster


def roster_class(config: SwarmConfig) -> type[Roster]:
    """The roster for a swarm with these settings."""
    if not config.open:
        return PlannedRoster
    from swarm.protocol.membership.open import OpenRoster

    return OpenRoster
