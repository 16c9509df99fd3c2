"""From a scenario file to a validated plan."""

from swarm.scenario.bundled import bundled_scenarios
from swarm.scenario.events import Event
from swarm.scenario.loading import load_scenario
from swarm.scenario.mission import Mission, prepare
from swarm.scenario.model import Scenario
from swarm.scenario.problems import PROBLEMS, Problem, Shares
from swarm.scenario.topologies import TOPOLOGIES, Topology

__all__ = [
    "PROBLEMS",
    "TOPOLOGIES",
    "Event",
    "Mission",
    "Problem",
    "Scenario",
    "Shares",
    "Topology",
    "bundled_scenarios",
    "load_scenario",
    "prepare",
]
