import subprocess
import sys

import pytest

from support.manual import blocks
from swarm import Quadratic

COSTS = {name: Quadratic([1.0], [-y], variables=["mean"]) for name, y in {"a": 1, "b": 2, "c": 9}.items()}
FAST = {"heartbeat": 0.05, "patience": 0.5}


async def test_a_wrong_answer_is_explained(launch_swarm, assert_converged):
    swarm = await launch_swarm(COSTS, timing=FAST)
    assert (await assert_converged(swarm, x=4)).converged
    with pytest.raises(AssertionError, match="converged elsewhere"):
        await assert_converged(swarm, x=4.0001)
    with pytest.raises(AssertionError, match="converged elsewhere"):
        await assert_converged(swarm, x=float("nan"))
    with pytest.raises(AssertionError, match="has 1 variables: mean"):
        await assert_converged(swarm, x=[4, 4])
    await swarm.crash("c")
    with pytest.raises(
        AssertionError, match=r"(?s)c: crashed.*off by 6.\de-01 in mean.*without the costs of c"
    ):
        await assert_converged(swarm, x=4)


async def test_another_ending_is_explained(launch_swarm, assert_converged):
    swarm = await launch_swarm(COSTS, algorithm="admm", stop={"max_rounds": 4})
    with pytest.raises(AssertionError, match=r"ended as max-rounds.*Raise stop.max_rounds"):
        await assert_converged(swarm)


def test_a_run_that_does_not_use_it_imports_nothing_more(tmp_path):
    (tmp_path / "test_other.py").write_text(
        "import sys\n"
        "def test_modules():\n"
        "    heavy = ('swarm', 'numpy', 'pydantic', 'paho', 'aiomqtt')\n"
        "    assert {m for m in sys.modules if m.startswith(heavy)} == {'swarm', 'swarm.pytest_plugin'}\n"
    )
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:hypothesispytest"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout


def test_the_guides_test_passes_in_a_project_with_no_settings(tmp_path):
    (tmp_path / "test_guide.py").write_text(blocks("testing.md", "python")[0])
    done = subprocess.run(
        [sys.executable, "-m", "pytest", "-q"], cwd=tmp_path, capture_output=True, text=True
    )
    assert "1 passed" in done.stdout, done.stdout
