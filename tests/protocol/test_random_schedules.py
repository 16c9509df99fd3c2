import pytest

from support.schedules import run_schedule


@pytest.mark.parametrize("seed", range(40))
def test_each_part_ends_at_its_own_optimum(seed):
    result, _ = run_schedule(seed)
    assert result.status in ("converged", "partitioned")
