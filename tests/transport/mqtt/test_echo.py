"""When a late echo means that the connection is half-open."""

import pytest

from swarm.transport.mqtt.echo import Echoes

TICK, ALLOWED = 0.25, 1.75


def seconds_until_overdue(sizes_a_tick, limit=20):
    echoes = Echoes()
    echoes.expect(0.0, 0.0, None)
    for ticks in range(1, round(limit / TICK)):
        for size in sizes_a_tick:
            echoes.note_received(size)
        if echoes.overdue(TICK, ALLOWED):
            return ticks * TICK
    return None


@pytest.mark.parametrize("neighbours", [0, 2, 50])
def test_the_beacons_of_any_number_of_neighbours_do_not_hide_a_dead_uplink(neighbours):
    assert ALLOWED <= seconds_until_overdue([300] * neighbours) <= 1.5 * ALLOWED + TICK


def test_data_that_fills_a_thin_downlink_explains_a_late_echo():
    assert seconds_until_overdue([4000]) is None
