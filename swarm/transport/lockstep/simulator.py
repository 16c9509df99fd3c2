"""The simulator for runs in which nothing goes wrong."""

from functools import partial

from swarm.problem.objective import Objective
from swarm.protocol.config import SwarmConfig
from swarm.protocol.node import Node
from swarm.protocol.wire.messages import Status
from swarm.transport.faults import Network
from swarm.transport.lockstep.rounds import Rounds
from swarm.transport.lockstep.seat import Seat
from swarm.transport.simulator import LATENCY, Simulator


class LockstepSimulator(Simulator):
    """Gives the iterates, status and round count of a Simulator with a clean network. It takes no faults."""

    def __init__(self, config: SwarmConfig) -> None:
        super().__init__(config, Network())
        self._rounds = Rounds(config.graph, self._schedule, self._serve)

    @staticmethod
    def fits(config: SwarmConfig, network: Network) -> bool:
        """Whether a whole planned swarm runs a built-in ledger method in lockstep, on a clean network."""
        method = config.method
        built_in = type(method).__module__.startswith("swarm.algorithms.") and not method.uses_passes
        fixed = not (config.discovers or config.remember or config.absent) and len(config.graph.agents) > 1
        return built_in and fixed and config.mode == "lockstep" and network == Network()

    def _make_node(self, agent: str, boot: str, objective: Objective) -> Node:
        return Node(agent, boot, self._config, objective, partial(Seat, self._rounds))

    def _serve(self, agent: str) -> None:
        self._pump(self.hosts[agent])

    def _schedule(self) -> None:
        """Put the next round on the agenda, under the name of any agent that takes part in it."""
        if self._rounds.running:
            agent = self._config.graph.agents[next(iter(self._rounds.running))]
            self._at(self.now + LATENCY).append((self.hosts[agent], self._step))

    def _step(self) -> None:
        self._rounds.step(self.now)
        self._schedule()

    def status(self, agent: str) -> Status | None:
        self._rounds.seats[self._config.graph.rank[agent]].settle_up()
        return super().status(agent)
