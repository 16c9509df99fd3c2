"""Metrics, run records and views. A monitor only listens."""

from swarm.monitor.monitor import Monitor
from swarm.monitor.record.reading import load_record
from swarm.monitor.record.trace import Trace

__all__ = ["Monitor", "Trace", "load_record"]
