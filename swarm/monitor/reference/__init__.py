"""The centralised solution that a swarm is measured against. It shares no solver with the agents."""

from swarm.monitor.reference.solution import Reference, solve

__all__ = ["Reference", "solve"]
