"""A relay in front of a local broker that gives each connection a slow radio."""

import asyncio
from contextlib import suppress
from typing import Self

#: The most bytes that cross at once, as in one packet.
_PACKET = 1400


class ThinLinks:
    """Each connection gets ``bandwidth`` bits a second each way, and half of ``delay`` each way."""

    def __init__(self, port: int, bandwidth: float, delay: float) -> None:
        self._port, self._bandwidth, self._delay = port, bandwidth, delay
        #: The bytes that have crossed towards the broker.
        self.sent = 0

    async def __aenter__(self) -> Self:
        self._server = await asyncio.start_server(self._relay, "127.0.0.1", 0)
        self.url = f"mqtt://127.0.0.1:{self._server.sockets[0].getsockname()[1]}"
        return self

    async def __aexit__(self, *_: object) -> None:
        self._server.close()

    async def _relay(self, from_agent: asyncio.StreamReader, to_agent: asyncio.StreamWriter) -> None:
        with suppress(asyncio.CancelledError):
            from_broker, to_broker = await asyncio.open_connection("127.0.0.1", self._port)
            await asyncio.gather(
                self._carry(from_agent, to_broker, up=True), self._carry(from_broker, to_agent)
            )

    async def _carry(
        self, source: asyncio.StreamReader, sink: asyncio.StreamWriter, *, up: bool = False
    ) -> None:
        loop, free_at = asyncio.get_running_loop(), 0.0

        def arrive(data: bytes) -> None:
            self.sent += up * len(data)
            if not sink.is_closing():
                sink.write(data)

        with suppress(ConnectionError):
            while data := await source.read(_PACKET):
                free_at = max(free_at, loop.time()) + 8 * len(data) / self._bandwidth
                loop.call_at(free_at + self._delay / 2, arrive, data)
        loop.call_at(max(free_at, loop.time()) + self._delay, sink.close)
