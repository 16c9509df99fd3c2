"""Runs a method of passes on a tree with no protocol, to test its mathematics alone."""

from dataclasses import dataclass, field

import msgpack
import numpy as np

from swarm.algorithms.passes import Brief, Conclusion, solve_class
from swarm.problem.objective import as_objective


@dataclass
class TreeRun:
    conclusion: Conclusion = None
    solutions: dict = field(default_factory=dict)
    memories: dict = field(default_factory=dict)
    passes: int = 0
    bytes: int = 0


def ring_tree(names):
    """Each agent's parent in the shallowest tree of a ring."""
    count = len(names)
    return {name: names[k - 1 if k <= count // 2 else (k + 1) % count] for k, name in enumerate(names) if k}


def run_tree(costs, parents=None, *, tolerance=1e-6, uncertainty=False, memories=None, most_passes=500):
    parents = ring_tree(list(costs)) if parents is None else parents
    [root] = [name for name in costs if name not in parents]
    children = {name: [child for child in costs if parents.get(child) == name] for name in costs}
    solves, run = {}, TreeRun()
    for name, cost in costs.items():
        objective = as_objective(cost)
        brief = Brief(name, tolerance, uncertainty, (memories or {}).get(name), len(solves))
        solves[name] = solve_class(objective)(objective, brief)

    def carry(payload, model):
        plain = payload.model_dump(exclude_unset=True)
        run.bytes += len(msgpack.packb(plain, default=np.ndarray.tobytes))
        return model.model_validate(plain)

    def visit(name, question, last):
        solve = solves[name]
        solve.receive(question)
        onward = {c: solve.split(question, c) if run.passes else question for c in children[name]}
        own = None if last else solve.share(question)
        shares = {c: visit(c, carry(asked, solve.question_model), last) for c, asked in onward.items()}
        if last:
            run.solutions[name] = solve.solution(question)
            return None
        total = solve.combine(own, shares)
        return total if name == root else carry(total, solve.share_model)

    with np.errstate(all="ignore"):
        step = solves[root].open()
        while not isinstance(step, Conclusion):
            assert run.passes < most_passes, "it does not end"
            total = visit(root, step, last=False)
            run.passes += 1
            step = solves[root].decide(total)
        run.conclusion = step
        if step.last is not None:
            visit(root, step.last, last=True)
    run.memories = {name: solve.memory() for name, solve in solves.items()}
    return run
