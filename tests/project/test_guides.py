"""The code in the README, the landmarks recipe and the architecture page, run as it is printed."""

import numpy as np
import pytest

import swarm
from support.manual import blocks
from support.processes import command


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
