"""One side of several mixed swarms, all in one process: `crew.py BROKER old|new` prints their results.

It uses only the public API, so that a release and the working tree can both run it.
"""

import asyncio
import json
import sys
from itertools import pairwise

import swarm

#: Who runs which code, along a line of agents. The one in the middle is the root.
LINES = {
    "old-root": "new old new",
    "new-root": "old new old",
    "old-two-hops-from-the-root": "new new new new old",
    "new-two-hops-from-the-root": "new old old old old",
}
#: By the swarm's name: its line, its algorithm and its problem.
SWARMS = {
    f"{line}-{algorithm}-{problem}": (LINES[line].split(), algorithm, problem)
    for line in LINES
    for algorithm, problem in (("auto", "quadratic"), ("zgs", "quadratic"), ("auto", "landmarks"))
}


def cost(problem, k):
    """The cost of the k-th agent. On a map, each sees the gate and one landmark that no other knows of."""
    if problem == "landmarks":
        return swarm.Landmarks(["gate", f"post{k}"], [[k, 1], [10 + k, -k]])
    return swarm.Quadratic([[2 + k, 1], [1, 2]], [-k, 1])


async def take_part(broker, name, k):
    line, algorithm, problem = SWARMS[name]
    ids = [f"r{place}" for place in range(len(line))]
    options = {"name": name, "edges": list(pairwise(ids)), "algorithm": algorithm}
    options |= {"stop": swarm.Stop(timeout=60), "timing": swarm.Timing(patience=30)}
    try:
        async with swarm.Agent(ids[k], cost(problem, k), agents=ids, broker=broker, **options) as agent:
            return (await asyncio.wait_for(agent.result(), 90)).to_json()
    except (swarm.SwarmError, TimeoutError) as error:
        return {"status": repr(error)}


async def main(broker, side):
    places = [(name, k) for name, (line, *_) in SWARMS.items() for k, who in enumerate(line) if who == side]
    results = await asyncio.gather(*(take_part(broker, *place) for place in places))
    return {f"{name} r{k}": result for (name, k), result in zip(places, results, strict=True)}


if __name__ == "__main__":
    print(json.dumps({"source": swarm.__file__, "results": asyncio.run(main(*sys.argv[1:]))}))
