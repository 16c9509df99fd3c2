"""Agents of a release and of the working tree solve together, over a real broker."""

import asyncio
import json
from pathlib import Path

import numpy as np
import pytest
from compatibility.crew import SWARMS
from compatibility.pin import HERE, output, python

import swarm

TODAY = Path(swarm.__file__).parents[1]


@pytest.fixture(scope="module")
def results(released_source):
    sources, results = {"old": released_source, "new": TODAY}, {}
    with swarm.LocalBroker() as broker:
        crews = {side: python(source, HERE / "crew.py", broker.url, side) for side, source in sources.items()}
        try:
            for side, crew in crews.items():
                report = json.loads(output(crew))
                assert Path(report["source"]).is_relative_to(sources[side])
                results |= report["results"]
        finally:
            for crew in crews.values():
                crew.kill()
    return results


def optimum(problem, count):
    ks = range(count)
    if problem == "landmarks":
        posts = {f"post{k}.{axis}": x for k in ks for axis, x in (("x", 10 + k), ("y", -k))}
        return {"gate.x": np.mean(ks), "gate.y": 1, **posts}
    x = np.linalg.solve(sum(np.array([[2 + k, 1], [1, 2]]) for k in ks), [sum(ks), -count])
    return {"x0": x[0], "x1": x[1]}


@pytest.mark.parametrize("name", SWARMS)
def test_all_end_with_the_optimum(results, name):
    line, algorithm, problem = SWARMS[name]
    for agent in (f"r{k}" for k in range(len(line))):
        result = results[f"{name} {agent}"]
        assert result["status"] == "converged", result
        assert result["algorithm"] == {"auto": "admm"}.get(algorithm, algorithm)
        assert (result["missing"], result["rejected"]) == ([], 0)
        answer = dict(zip(result["variables"], result["agents"][agent]["x"], strict=True))
        assert answer == pytest.approx(optimum(problem, len(line)), abs=2e-4)


async def test_an_old_command_joins_new_agents_that_have_settled(released_source, swarm_broker, tmp_path):
    costs = {"a": {"P": [1], "q": [-1]}, "b": {"P": [1], "q": [-3]}, "c": {"P": [2], "q": [-16]}}
    (scenario := tmp_path / "late.json").write_text(
        json.dumps({"name": "late", "problem": {"kind": "quadratic", "costs": costs}})
    )
    options = {"agents": list(costs), "broker": swarm_broker.url, "name": "late"}
    a, b = (
        swarm.Agent(name, swarm.Quadratic(**costs[name]), timing=swarm.Timing(wait=0.3), **options)
        for name in "ab"
    )

    async def reaches(agent, x):
        async for estimate in agent.estimates():
            if estimate.state == "settled" and estimate.x == pytest.approx([x], abs=1e-4):
                return

    async with a, b, asyncio.timeout(90):
        await asyncio.gather(reaches(a, 2), reaches(b, 2))
        arguments = ("agent", scenario, "--id", "c", "--broker", swarm_broker.url, "--json")
        printed, *_ = await asyncio.gather(
            asyncio.to_thread(output, python(released_source, "-m", "swarm", *arguments)),
            reaches(a, 5),
            reaches(b, 5),
        )
    assert json.loads(printed)["agents"]["c"]["x"] == pytest.approx([5], abs=1e-4)
