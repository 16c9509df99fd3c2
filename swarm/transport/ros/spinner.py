"""Runs a node's callbacks on a thread, beside an event loop."""

import asyncio
import contextlib
import threading
from collections.abc import Callable, Iterator

from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node

from swarm.errors import BrokerError

#: Seconds for which the thread may take to finish its last callback.
_LAST_CALLBACK = 5.0


class Spinner:
    """Spins a node until ``stop``. If it cannot go on, ``on_failure`` is called on the loop."""

    def __init__(self, node: Node, on_failure: Callable[[Exception], None]) -> None:
        self._node, self._on_failure, self._loop = node, on_failure, asyncio.get_running_loop()
        self._executor = SingleThreadedExecutor(context=node.context)
        self._executor.add_node(node)
        self._stopped = False
        self._thread = threading.Thread(target=self._spin, name="swarm-ros", daemon=True)
        self._thread.start()

    def _spin(self) -> None:
        failure: Exception = BrokerError("ROS was shut down while the agent ran. Let the agent leave first")
        try:
            while self._node.context.ok() and not self._stopped:
                self._executor.spin_once()
        except Exception as error:
            if self._node.context.ok():
                failure = error
        if not self._stopped:
            with contextlib.suppress(RuntimeError):  # The loop has closed.
                self._loop.call_soon_threadsafe(self._on_failure, failure)

    def call(self, function: Callable[..., object], *arguments: object) -> None:
        """Have a function run on the thread, between two callbacks. Destroy the node's entities this way."""
        self._executor.create_task(function, *arguments)

    @contextlib.contextmanager
    def unless_shut_down(self) -> Iterator[None]:
        """Ignore the errors that rclpy raises once its context has ended. ``on_failure`` tells of that."""
        try:
            yield
        except Exception:
            if self._node.context.ok():
                raise

    def stop(self) -> None:
        """Return once no callback runs, so that the node may be destroyed."""
        # Executor.shutdown does not wait, and destroys what a running callback still uses.
        self._stopped = True
        with self.unless_shut_down():
            self.call(lambda: None)  # After a mere wake, spin_once would wait again.
        self._thread.join(_LAST_CALLBACK)
        self._executor.shutdown()
