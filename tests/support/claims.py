"""Kinds of problem for the fault schedules, and the check of every answer that an agent reaches."""

from collections import defaultdict
from itertools import product

import numpy as np

from support.problems import Table, error, optimum, random_table
from support.shares import Allocations, Assignments
from swarm import Landmarks
from swarm.protocol.result import members_of

PROMISE = 1e-5


class Regressions:
    """Each kind draws one agent's data, makes a cost of it, and checks the points of some members."""

    shared = True

    def __init__(self, rng):
        self.rng = rng
        self.shape = {"dimension": int(rng.integers(1, 4)), "logistic": rng.random() < 0.2, "ridge": 1.0}

    def draw(self):
        return random_table(self.rng, **self.shape)

    def cost(self, table):
        return table.cost()

    def join(self, old, new):
        features, targets = np.vstack([old.features, new.features]), np.append(old.targets, new.targets)
        return Table(features, targets, old.ridge, old.logistic)

    def check(self, tables, points):
        best = optimum(tables.values())
        assert all(error(point.x, best) <= PROMISE for point in points.values())


class Maps:
    """Each robot sights a few of many landmarks, so the variables change with the costs and the members."""

    shared = True

    def __init__(self, rng):
        self.rng = rng

    def draw(self):
        return [(f"m{k}", self.rng.normal(k, 1, 2)) for k in self.rng.integers(0, 8, 3)]

    def cost(self, sightings):
        return Landmarks(*zip(*sightings, strict=True))

    def join(self, old, new):
        return old + new

    def check(self, sightings, points):
        seen = defaultdict(list)
        for name, position in (sighting for own in sightings.values() for sighting in own):
            seen[name].append(position)
        for point in points.values():
            held = dict(zip(*point, strict=True))
            for name, positions in seen.items():
                assert (
                    error([held[f"{name}.x"], held[f"{name}.y"]], np.mean(positions, axis=0)) <= 10 * PROMISE
                )


class Shares:
    """Allocations or assignments. A check needs the points of all members."""

    shared, join = False, None

    def __init__(self, rng):
        kind = (Allocations if rng.random() < 0.4 else Assignments)(rng)
        self.draw, self._check = kind.draw, kind.check

    def cost(self, cost):
        return cost

    def check(self, costs, points):
        self._check(costs, {name: point.x for name, point in points.items()})


class Claims:
    """Holds each answer against the optimum of exactly the members and cost versions that it names."""

    def __init__(self, kind, planned):
        self._kind, self._planned = kind, planned
        #: For each agent, a list for each of its runs, with its data by version.
        self._history = defaultdict(list)
        self._partial, self.count = defaultdict(dict), 0

    def data(self, agent):
        return self._history[agent][-1][-1]

    def version(self, agent):
        return len(self._history[agent][-1]) - 1

    def note_start(self, agent, data):
        self._history[agent].append([data])

    def note_change(self, agent, data):
        self._history[agent][-1].append(data)

    def watch(self, node):
        conclude = node.account.conclude

        def checked(outcome, now):
            conclude(outcome, now)
            if outcome.verdict.wave is not None:
                self._check(node, outcome)

        node.account.conclude = checked

    def members(self, outcome):
        return members_of(outcome.verdict, self._planned)

    def _check(self, node, outcome):
        verdict, members = outcome.verdict, self.members(outcome)
        assert node.agent in members, f"the answer of {node.agent} lacks its own cost"
        assert verdict.versions.get(node.agent, 0) == outcome.version
        points = {node.agent: outcome.solution.point}
        if not self._kind.shared:
            if (view := node.status().view) is None:
                return  # In a relay nothing says which answers are of one solve. The last ones are checked.
            points = self._partial[view, verdict.wave] = self._partial[view, verdict.wave] | points
            if points.keys() != set(members):
                return
        # A version does not say which run of an agent it is from.
        choices = [
            [run[number] for run in self._history[name][::-1] if len(run) > number]
            for name, number in ((name, verdict.versions.get(name, 0)) for name in members)
        ]
        for choice in product(*choices):
            try:
                self._kind.check(dict(zip(members, choice, strict=True)), points)
            except (AssertionError, KeyError, ValueError):
                continue
            self.count += 1
            return
        raise AssertionError(f"a wrong answer on the way, at {node.agent}: {verdict}")
