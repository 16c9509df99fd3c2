"""The code in the README, the tutorial and the architecture page, run as it is printed."""

import json
from pathlib import Path

import numpy as np
import pytest

import swarm
from support.manual import blocks
from support.processes import command, outcome

ROOT = Path(__file__).parents[2]


def test_the_tutorial(tmp_path, swarm_broker):
    [table], (first, faults, split) = blocks("tutorial.md", "csv"), blocks("tutorial.md", "yaml")
    rows = [line.split(",", 1) for line in table.splitlines()]
    numbers = np.array([row[1].split(",") for row in rows[1:]], dtype=float)
    best = np.linalg.lstsq(np.column_stack([numbers[:, :2], np.ones(6)]), numbers[:, 2])[0]
    (tmp_path / "readings.csv").write_text(table)
    commands = "".join(blocks("tutorial.md", "sh")).splitlines()
    for text, line in zip((first, first, first + faults), commands, strict=True):
        (tmp_path / "plant.yaml").write_text(text)
        result = outcome(command(*line.split()[1:], "--json", cwd=tmp_path))
        assert result["status"] == "ok" or result["agents"]["roof"]["x"] == pytest.approx(best, abs=3e-5)
    assert json.loads((tmp_path / "first-run" / "result.json").read_text())["status"] == "converged"

    agents = {}
    for name in ("north", "east", "roof"):
        (folder := tmp_path / name).mkdir()
        (folder / "plant.yaml").write_text(split)
        (folder / f"{name}.csv").write_text(
            "\n".join(rest for whose, rest in rows if whose in ("sensor", name))
        )
        agents[name] = command(
            "agent", "plant.yaml", "--id", name, "--broker", swarm_broker.url, "--json", cwd=folder
        )
    for name, process in agents.items():
        assert outcome(process)["agents"][name]["x"] == pytest.approx(best, abs=3e-5)


def test_the_method_on_the_architecture_page_survives_a_crash():
    exec(blocks("architecture.md", "python")[0], names := {})
    events = [{"round": 30, "crash": "s3"}]
    result = swarm.simulate("sensors", algorithm=names["PrimalDual"](), events=events, network={"loss": 0.1})
    assert result.converged
    assert result.x == pytest.approx(swarm.simulate("sensors", events=events).x, abs=4e-5)


def test_the_landmarks_recipe(tmp_path):
    (tmp_path / "sightings.csv").write_text(blocks("landmarks.md", "csv")[0])
    (tmp_path / "map.yaml").write_text(blocks("landmarks.md", "yaml")[0])
    output, _ = command("run", "map.yaml", "--picture", "map.svg", cwd=tmp_path).communicate(timeout=120)
    assert blocks("landmarks.md", "text")[0] in output
    assert ">well<" in (tmp_path / "map.svg").read_text(encoding="utf-8")
    exec(blocks("landmarks.md", "python")[0], names := {})
    assert names["result"]["tree"] == pytest.approx(np.average([[0.1, 7], [0, 7.1]], 0, [25, 100]))


def test_the_readme():
    exec(blocks("README.md", "python")[0], names := {})
    assert names["result"].x == pytest.approx([2.25, 2], abs=3e-5)
