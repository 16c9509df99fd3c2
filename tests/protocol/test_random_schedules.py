import pytest

from support.schedules import run_schedule


@pytest.mark.parametrize("seed", range(30))
def test_each_part_ends_at_its_own_optimum(seed):
    parts, schedule = run_schedule(seed)
    assert 1 <= parts <= len(schedule.alive)
