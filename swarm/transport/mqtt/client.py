"""The only code that touches aiomqtt and paho. It reaches inside aiomqtt 2, which is why that is pinned."""

import asyncio
import contextlib
import socket
import ssl
from collections.abc import Callable
from typing import Any
from urllib.parse import urlsplit

import aiomqtt
from paho.mqtt.client import WebsocketConnectionError, topic_matches_sub

from swarm.transport.mqtt.address import Broker

#: A topic, a payload, and whether the broker had retained it.
Delivery = tuple[str, bytes, bool]
#: More than this waiting for a full socket is dropped, as a broker would drop it.
_MOST_UNSENT = 64 * 2**20


class LinkError(Exception):
    """The connection failed. If ``final``, trying again will not help."""

    def __init__(self, cause: str, *, final: bool = False) -> None:
        super().__init__(cause)
        self.final = final


class Client(aiomqtt.Client):
    """One connection, used once. Messages skip aiomqtt's queue and futures, which halve the round rate."""

    def __init__(
        self,
        broker: Broker,
        tls: ssl.SSLContext | None,
        identifier: str,
        keepalive: int,
        will: tuple[str, bytes] | None,
        deliver: Callable[[list[Delivery]], None],
    ) -> None:
        url = urlsplit(broker.url)
        web = url.scheme.startswith("ws")
        super().__init__(
            url.hostname or "",
            url.port or 0,
            username=broker.username,
            password=broker.password,
            identifier=identifier,
            will=None if will is None else aiomqtt.Will(*will, retain=True),
            transport="websockets" if web else "tcp",
            websocket_path=(broker.url.partition(url.netloc)[2] or "/mqtt") if web else None,
            timeout=keepalive,
            keepalive=keepalive,
            tls_context=tls,
        )
        self._deliver = deliver
        lacking = "TLS" if tls is None else "a client certificate"
        self._hung_up = f"it closed the connection at once. It may want {lacking}, or another scheme or port"
        self._batch: list[Delivery] = []
        self._unsent, self._severed, self._descriptor = 0, False, -1
        # With no hook for writing, paho writes at once.
        self._client.on_socket_register_write = self._client.on_socket_unregister_write = None
        self._client.on_publish = self._client.on_log = None
        self._client.disable_logger()

    async def open(self, topics: list[str]) -> None:
        self._topics = topics
        try:
            await self.__aenter__()
            granted: Any = await self.subscribe([(name, 0) for name in topics]) if topics else ()
        except aiomqtt.MqttError as error:
            raise self._explain(error) from None
        for name, code in zip(topics, granted, strict=False):
            if code.is_failure:
                raise LinkError(f"it does not let this client subscribe to {name}", final=True)

    def _explain(self, error: aiomqtt.MqttError) -> LinkError:
        code, cause = str(getattr(error, "rc", "")), error.__context__
        if code in ("Not authorized", "Bad user name or password"):
            return LinkError(
                f"{code.lower()}. Check the user name and password, or the certificate", final=True
            )
        if isinstance(cause, ssl.SSLCertVerificationError):
            return LinkError(
                f"its certificate is not trusted: {cause.verify_message.rstrip('.')}. "
                "Check SWARM_CA, the host name in the URL, and this device's clock",
                final=True,
            )
        if isinstance(cause, ConnectionResetError | BrokenPipeError | ssl.SSLEOFError):
            return LinkError(self._hung_up)
        if isinstance(cause, ssl.SSLError):
            reason = str(cause.reason or cause)
            ours = "CERTIFICATE" in reason or "UNKNOWN_CA" in reason
            mend = "Check the client certificate, SWARM_CERT" if ours else "Check the scheme and the port"
            return LinkError(f"TLS failed: {reason}. {mend}", final=True)
        if isinstance(cause, WebsocketConnectionError):
            return LinkError("the WebSocket handshake failed. Check the scheme, the port and the path")
        return LinkError(getattr(cause, "strerror", None) or str(error))

    async def lost(self) -> None:
        """Wait until the connection ends."""
        await asyncio.wait([self._disconnected])

    def send(self, topic: str, payload: bytes, *, retain: bool = False) -> None:
        if self._severed or (self._unsent > _MOST_UNSENT and not retain):
            return
        self._client.publish(topic, payload, retain=retain)
        if self._client.want_write() and self._descriptor >= 0:
            if not self._unsent:
                self._loop.add_writer(self._descriptor, self._write)
            self._unsent += len(payload) + 1

    async def close(self, topics: list[str]) -> None:
        """Disconnect so that the broker has all that was sent, and discards the will."""
        with contextlib.suppress(aiomqtt.MqttError):
            # Closing a socket with unread data resets it, and the broker may then never read our last words.
            await self.unsubscribe(topics or ["swarm"], timeout=2)
            self._client.disconnect()

    def sever(self) -> None:
        """Drop the connection with no goodbye, and leave nothing on the loop."""
        self._severed = True
        self._client._sock_close()
        for future in (self._connected, self._disconnected):
            if not future.cancel() and not future.cancelled():
                future.exception()

    def _write(self) -> None:
        self._client.loop_write()
        if not self._client.want_write() and self._descriptor >= 0:
            self._unsent = 0
            self._loop.remove_writer(self._descriptor)

    def _read(self) -> None:
        paho, batch = self._client, self._batch
        try:
            while True:
                count = len(batch)
                paho.loop_read()
                # TLS and WebSockets hold bytes back that the selector cannot see.
                sock: Any = paho.socket()
                if (len(batch) == count or count >= 64) and not (hasattr(sock, "pending") and sock.pending()):
                    break
        except (OSError, ValueError) as cause:
            self._fail(str(cause))
        if batch:
            self._batch = []
            self._deliver(batch)

    def _keep_alive(self) -> None:
        self._timer = self._loop.call_later(1, self._keep_alive)
        self._client.loop_misc()

    def _client_connect(self) -> None:
        super()._client_connect()
        # Only now may the loop read: a TLS socket must not be used by two threads at once.
        with contextlib.suppress(RuntimeError):
            self._loop.call_soon_threadsafe(self._watch)

    def _watch(self) -> None:
        if self._severed:
            self._client._sock_close()
        elif (sock := self._client.socket()) is not None:
            self._descriptor = sock.fileno()
            self._loop.add_reader(self._descriptor, self._read)
            self._timer = self._loop.call_later(1, self._keep_alive)

    def _fail(self, cause: str) -> None:
        if not self._connected.done():
            self._connected.set_exception(aiomqtt.MqttError(self._hung_up))
        elif not self._disconnected.done():
            self._disconnected.set_result(None)
        for future in self._pending_subscribes.values():
            if not future.done():
                future.set_exception(aiomqtt.MqttError(cause))

    def _on_message(self, client: Any, userdata: Any, message: Any) -> None:
        # amqtt greets each new client with the retained messages of every other client's subscriptions.
        if not message.retain or any(topic_matches_sub(wanted, message.topic) for wanted in self._topics):
            self._batch.append((message.topic, message.payload, bool(message.retain)))

    def _on_disconnect(self, *_: Any, **__: Any) -> None:
        with contextlib.suppress(RuntimeError):  # The loop has closed.
            self._loop.call_soon_threadsafe(self._fail, "the connection was lost")

    def _on_socket_open(self, client: Any, userdata: Any, sock: Any) -> None:
        # This runs on the thread that connects. Without TCP_NODELAY a round takes ten times as long.
        getattr(sock, "_socket", sock).setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def _on_socket_close(self, client: Any, userdata: Any, sock: Any) -> None:
        descriptor, self._descriptor = self._descriptor, -1
        if descriptor >= 0 and not self._loop.is_closed():
            self._loop.remove_reader(descriptor)
            self._loop.remove_writer(descriptor)
            self._timer.cancel()
