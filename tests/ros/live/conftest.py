"""These tests run real rclpy processes. `make test-ros` builds their environment, and isolates them."""

import os
from importlib.util import find_spec

import pytest


@pytest.fixture(scope="session", autouse=True)
def _isolated_ros():
    """DDS looks for peers on every network that it has, so it must never run outside `tests/ros/isolated`."""
    if not (find_spec("rclpy") and os.environ.get("SWARM_TEST_ISOLATED")):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("it needs rclpy and isolation: make test-ros")


@pytest.fixture
def ros(tmp_path):
    from ros.live.rig import Rig

    with Rig(tmp_path) as rig:
        yield rig
