"""Random swarms and faults. To run many: PYTHONPATH=tests python -m support.schedules COUNT [FIRST]"""

import sys
from collections import Counter

import networkx as nx
import numpy as np

from support.problems import error, optimum, random_edges, random_table
from swarm import Objective
from swarm.orchestrator.given import as_mission
from swarm.orchestrator.simulation import Simulation
from swarm.protocol.wire.messages import Status
from swarm.scenario import Event

METHODS = ["auto", "admm", "zgs", "rlc", "mirror-descent", {"kind": "mirror-descent", "coupling": "dual"}]
FAULTS = [
    "crash",
    "power cut",
    "leave",
    "start",
    "start",
    "cut",
    "one-way cut",
    "heal",
    "freeze",
    "broker",
    "cost",
]
PROMISE = 1e-5


class Schedule:
    def __init__(self, seed):
        rng = self.rng = np.random.default_rng(seed)
        self.names = [f"a{k}" for k in rng.permutation(int(rng.integers(2, 10)))]
        self.edges = random_edges(self.names, rng)
        self.shape = {"dimension": int(rng.integers(1, 4)), "logistic": rng.random() < 0.2, "ridge": 1.0}
        self.tables = {name: random_table(rng, **self.shape) for name in self.names}
        rough = {"loss": rng.uniform(0, 0.4), "duplicate": rng.uniform(0, 0.3)}
        rough |= {"delay": rng.choice([0, 0.002, 0.02]), "jitter": rng.choice([0, 0.002, 0.03])}
        settings = {
            "seed": seed,
            "edges": self.edges,
            "algorithm": METHODS[rng.integers(len(METHODS))],
            "mode": str(rng.choice(["lockstep", "free"])),
            "network": rough if rng.random() < 0.6 else {},
            "timing": {"wait": 10},
        }
        self.story = [str({key: value for key, value in settings.items() if key != "edges"})]
        self.simulation = Simulation(as_mission({n: t.cost() for n, t in self.tables.items()}, settings))
        self.simulator = self.simulation.simulator
        self.simulator.listener = self.check_claim
        self.alive, self.cuts, self.replaced, self.claims = set(self.names), set(), False, 0
        if rng.random() < 0.2:
            self.simulator.hosts[self.pick(self.names)].slowness = 0.02

    def pick(self, choices):
        choices = sorted(choices)
        return choices[self.rng.integers(len(choices))]

    def check_claim(self, message):
        """Every answer on the way, and not only the last, must be the optimum of the agents that it names."""
        if isinstance(message, Status) and message.state == "settled" and not self.replaced:
            counted = [t for name, t in self.tables.items() if name not in message.verdict.missing]
            assert error(message.x, optimum(counted)) <= PROMISE, "a wrong answer on the way"
            self.claims += 1

    def wait(self, seconds):
        until = self.simulator.now + seconds
        while self.simulator.now < until:
            self.simulator.run(until)

    def strike(self, fault):
        simulator, agent, edge = self.simulator, self.pick(self.alive), self.pick(self.edges)
        if fault in ("crash", "power cut", "leave") and len(self.alive) > 1:
            self.alive.remove(agent)
            simulator.leave(agent) if fault == "leave" else simulator.crash(agent, will=fault == "crash")
        elif fault == "start" and len(self.alive) < len(self.names):
            self.alive.add(agent := self.pick(set(self.names) - self.alive))
            self.simulation.apply(Event(at=0, start=[agent]))
        elif fault in ("cut", "one-way cut"):
            self.cuts.add(edge)
            self.simulation.apply(Event(at=0, cut=[edge[:: self.pick([1, -1])]], one_way=fault != "cut"))
        elif fault == "heal" and self.cuts:
            self.cuts.remove(edge := self.pick(self.cuts))
            self.simulation.apply(Event(at=0, heal=[edge]))
        elif fault == "freeze":
            simulator.freeze(agent)
            self.wait(self.pick([0.3, 4, 9]))
            simulator.thaw(agent)
        elif fault == "broker":
            simulator.set_broker(up=False)
            self.wait(self.pick([0.01, 2, 20]))
            simulator.set_broker(up=True)
        elif fault == "cost":
            self.tables[agent], self.replaced = random_table(self.rng, **self.shape), True
            self.simulation.objectives[agent] = Objective(self.tables[agent].cost())
            simulator.set_objective(agent, self.simulation.objectives[agent])
        else:
            return
        self.story.append(
            f"by {simulator.now:.3f} s: {fault} {edge if 'cut' in fault[-3:] or fault == 'heal' else agent}"
        )

    def run(self):
        for _ in range(self.rng.integers(1, 7)):
            self.wait(self.pick([0, 0.002, 0.01, 0.03, 0.1, 0.5, 3]) * self.rng.random())
            self.strike(self.pick(FAULTS))
        self.simulation.script.touch(self.simulator.now)
        result = self.simulation.run()
        graph = nx.Graph([edge for edge in self.edges if edge not in self.cuts])
        graph.add_nodes_from(self.names)
        parts = list(nx.connected_components(graph.subgraph(self.alive)))
        assert result.status == ("converged" if len(parts) == 1 else "partitioned"), (
            f"{result.status}: {result.message}"
        )
        for part in parts:
            best = optimum(self.tables[name] for name in part)
            assert all(error(result.agents[name].x, best) <= PROMISE for name in part), "a wrong answer"
        return result


def run_schedule(seed):
    schedule = Schedule(seed)
    try:
        return schedule.run(), schedule
    except Exception as failure:
        story = "\n  ".join([str(schedule.edges), *schedule.story])
        raise AssertionError(f"seed {seed}: {failure!r}\n  {story}") from failure


if __name__ == "__main__":
    first, tally = int([*sys.argv, 0][2]), Counter()
    for seed in range(first, first + int(sys.argv[1])):
        try:
            result, schedule = run_schedule(seed)
            tally.update(
                {result.status: 1, "faults": len(schedule.story) - 1, "answers checked": schedule.claims}
            )
        except AssertionError as failure:
            print(failure, flush=True)
            tally["FAILED"] += 1
    print(dict(tally))
    sys.exit(bool(tally["FAILED"]))
