"""Small runs of each kind of problem, with their traces. Their answers can be worked out by hand."""

import pytest

from swarm import Monitor
from swarm.orchestrator.given import as_mission
from swarm.orchestrator.simulation import Simulation

#: Two robots drive side by side, two metres apart.
PATHS = {"south": [[k, 0] for k in range(6)], "north": [[k, 2] for k in range(6)]}
TASKS = ("<i>dock</i>", "gate")


def followed(source, *, attached=False, out=None, **settings):
    """A result and its trace. A monitor that is ``attached`` only hears the agents' messages."""
    monitor = Monitor(out)
    simulation = Simulation(as_mission(source, settings), None if attached else monitor)
    simulator = simulation.simulator
    simulator.listener = lambda message: monitor.hear(message, simulator.now)
    result = simulation.run()
    monitor.close()
    return result, monitor.trace()


def pose_graph(folder, **options):
    """The robots of PATHS see each other at every pose. One further closure is false."""
    pytest.importorskip("gtsam")

    def edge(first, second, x, y):
        return f"EDGE_SE2 {first} {second} {x} {y} 0 400 0 0 400 0 400\n"

    closures = [edge(k, 100 + k, 0, 2) for k in range(6)] + [edge(0, 105, -7, -9)]
    for robot, start, more in (("south", 0, closures), ("north", 100, [])):
        (folder / f"{robot}.g2o").write_text(
            "".join([edge(start + k, start + k + 1, 1, 0) for k in range(5)] + more)
        )
    problem = {"kind": "pose-graph", "data": f"{folder}/{{agent}}.g2o", "outliers": True}
    return followed({"agents": list(PATHS), "problem": problem}, **options)


def assignment(**options):
    """The robot `a` has the first task until it crashes."""
    costs = {"a": (1, 9), "b": (9, 1), "spare": (3, 5), "idle": (8, 8)}
    rows = [{"agent": a, "task": t, "cost": c} for a in costs for t, c in zip(TASKS, costs[a], strict=True)]
    return followed(
        {"problem": {"kind": "assignment", "data": rows}}, events=[{"at": 5, "crash": "a"}], **options
    )


def allocation(**options):
    """Two suppliers, with the costs x²/2 and x², meet a demand of 9."""
    name = "<b>power</b>"
    costs = {
        agent: {"variables": ["output"], "P": [p], "uses": {name: [1]}} for agent, p in (("a", 1), ("b", 2))
    }
    return followed(
        {"problem": {"kind": "allocation", "totals": {name: {"equals": 9}}, "costs": costs}}, **options
    )
