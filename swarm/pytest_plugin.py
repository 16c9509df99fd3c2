"""Fixtures for tests of a swarm. Pytest loads this in every run, so it imports the package only on use."""

from __future__ import annotations

from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import AsyncExitStack
from typing import TYPE_CHECKING, Any

import pytest

if TYPE_CHECKING:
    from swarm.broker.local import LocalBroker
    from swarm.orchestrator.given import Source
    from swarm.orchestrator.launch import Swarm
    from swarm.orchestrator.testing import AssertConverged, LaunchSwarm


def _async_fixture(function: Callable[..., Any]) -> Any:
    try:
        import pytest_asyncio
    except ImportError:

        def unavailable() -> None:
            pytest.fail(f"{function.__name__} needs pytest-asyncio. Install that", pytrace=False)

        return pytest.fixture(unavailable, name=function.__name__)
    return pytest_asyncio.fixture(function, loop_scope="function")


@pytest.fixture
def swarm_broker() -> Iterator[LocalBroker]:
    """A private broker on loopback, with `url`, `stop()` and `start()`."""
    from swarm.broker.local import LocalBroker

    with LocalBroker() as broker:
        yield broker


@_async_fixture
async def launch_swarm(swarm_broker: LocalBroker) -> AsyncIterator[LaunchSwarm]:
    """`await launch_swarm(scenario_or_costs, **overrides)` gives a running Swarm, closed after the test."""
    from swarm.orchestrator.launch import Swarm
    from swarm.transport.mqtt.address import Broker

    async with AsyncExitStack() as stack:

        async def launch(scenario: Source, **overrides: Any) -> Swarm:
            # A Broker, unlike a URL, takes no password or certificate from the environment.
            overrides.setdefault("broker", Broker(swarm_broker.url))
            return await stack.enter_async_context(Swarm(scenario, **overrides))

        yield launch


@pytest.fixture
def assert_converged() -> AssertConverged:
    """`await assert_converged(swarm, x=None)` waits for the result, checks it, and returns it."""
    from swarm.orchestrator.testing import assert_converged

    return assert_converged
