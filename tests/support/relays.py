"""Runs `newton` by relay with no protocol: agents meet in pairs, and swap the summaries that they hold."""

from dataclasses import dataclass, field

import numpy as np

from swarm.algorithms.newton.relay import NewtonRelay
from swarm.algorithms.passes import Brief, Conclusion
from swarm.problem.objective import as_objective


@dataclass
class RelayRun:
    conclusion: Conclusion = None
    solutions: dict = field(default_factory=dict)
    #: The most renewals of any one summary.
    passes: int = 0


def run_relay(costs, *, tolerance=1e-6, uncertainty=False, seed=0, most_meetings=20_000):
    rng, names = np.random.default_rng(seed), list(costs)
    relays = {
        name: NewtonRelay(as_objective(costs[name]), Brief(name, tolerance, uncertainty, rank=rank))
        for rank, name in enumerate(names)
    }
    with np.errstate(all="ignore"):
        held = {name: {name: (0, relay.summarise(None))} for name, relay in relays.items()}
        found, seen = {}, {}
        for _ in range(most_meetings):
            pair = [names[k] for k in rng.permutation(len(names))[:2]]
            both = sorted((item for name in pair for item in held[name].items()), key=lambda item: item[1][0])
            for name in pair:
                held[name] = dict(both)
                versions = sorted((member, version) for member, (version, _) in held[name].items())
                if seen.get(name) == versions:
                    continue
                seen[name] = versions
                found[name] = relays[name].assess({member: held[name][member][1] for member, _ in versions})
                if (renewal := found[name].renewal) is not None:
                    carried = relays[name].summary_model.model_validate(
                        renewal.model_dump(exclude_unset=True)
                    )
                    held[name][name] = (held[name][name][0] + 1, carried)
            newest = sorted((name, held[name][name][0]) for name in names)
            if all(seen.get(name) == newest for name in names):
                break
        else:
            raise AssertionError("it does not end")
    assert len({each.conclusion.status for each in found.values()}) == 1
    solutions = {name: each.solution for name, each in found.items() if each.solution is not None}
    return RelayRun(found[names[0]].conclusion, solutions, max(version for _, version in newest))
