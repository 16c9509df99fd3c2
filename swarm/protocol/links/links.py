"""An agent's links: greeting, checking on and dropping neighbours, and carrying frames and parcels."""

from collections.abc import Callable, Mapping, Sequence
from math import inf
from typing import NamedTuple, Protocol

from swarm.protocol.links.peer import Peer
from swarm.protocol.links.stream import Stream
from swarm.protocol.outbox import Outbox
from swarm.protocol.reporter import log
from swarm.protocol.wire import codec
from swarm.protocol.wire.base import NEWEST_VERSION, VERSION, ViewId
from swarm.protocol.wire.beacon import Beacon, Piece
from swarm.protocol.wire.codec import Outgoing, RejectedError
from swarm.protocol.wire.messages import Frame, Verdict
from swarm.protocol.wire.parcels import Parcel


class Progress(NamedTuple):
    """What a beacon tells one neighbour about the work on their link."""

    view: ViewId | None = None
    sent: int = 0
    want: int | None = None
    verdict: Verdict | None = None


class Work(Protocol):
    """The work that runs over the links, as far as beacons need to know of it."""

    def ask_at(self, neighbour: str) -> float:
        """When to send this neighbour an urgent beacon."""

    def progress(self, neighbour: str, now: float, *, routine: bool) -> Progress:
        """What the beacon that goes out now should say."""


class Introduction(Protocol):
    """What an agent says of itself in each beacon."""

    @property
    def formed(self) -> bool: ...

    def terms_for(self, neighbour: str) -> Mapping[str, str]: ...


class Heard(NamedTuple):
    """What a beacon showed."""

    #: The link has just come up.
    rose: bool = False
    #: The beacon is from the linked run of the neighbour, and is meant for this run of the agent.
    current: bool = False
    #: The neighbour does not know this run of the agent yet.
    unacquainted: bool = False


class Links:
    """Everything between an agent and its neighbours that involves time or loss."""

    def __init__(
        self, agent: str, boot: str, heartbeat: float, patience: float, outbox: Outbox, own: Introduction
    ) -> None:
        self._agent, self._boot, self._outbox, self._own = agent, boot, outbox, own
        self._heartbeat, self._patience = heartbeat, patience
        self.peers: dict[str, Peer] = {}
        #: The neighbours whose links are up, in the order of ``peers``.
        self.up: tuple[str, ...] = ()
        #: When ``tick`` is due at the latest, because of what has been posted since it last ran.
        self.due = inf
        self._streams: dict[str, Stream] = {}
        self._past_resends = 0

    def keep(self, names: Sequence[str]) -> list[str]:
        """Have links to just these agents. Returns those whose links were up, and are no more."""
        closed = [name for name in self.up if name not in names]
        self.peers = {n: self.peers.get(n) or Peer(n, self._heartbeat, self._patience) for n in names}
        self._list_up()
        return closed

    def _list_up(self) -> None:
        self.up = tuple(name for name, peer in self.peers.items() if peer.up)

    def hear_beacon(self, beacon: Beacon, now: float, admit: Callable[[Beacon, float], bool]) -> Heard:
        """``admit`` is asked before a link comes up."""
        peer = self.peers[beacon.sender]
        fresh = peer.hear(beacon, self._boot, now)
        rising = fresh and not (peer.up and peer.boot == beacon.boot)
        if rising and beacon.boot == peer.boot and peer.exit not in (None, "crashed"):
            return Heard()  # It was sent before the neighbour's goodbye.
        if rising:
            if not admit(beacon, now):
                return Heard()
            log.info("%s: link to %s is up", self._agent, peer.name)
            if beacon.boot != peer.boot or peer.name not in self._streams:
                self._past_resends += self._streams.pop(peer.name, Stream()).resends
                self._streams[peer.name] = Stream()
            peer.rise(beacon.boot, beacon.speaks)
            self._list_up()
        current = beacon.you == self._boot and peer.up and peer.boot == beacon.boot
        return Heard(rising, current, not fresh and beacon.you != self._boot)

    def accepts(self, frame: Frame) -> bool:
        """Whether a frame is from the linked run of a neighbour. Another run's raises RejectedError."""
        peer = self.peers.get(frame.sender)
        if peer is not None and frame.boot != peer.boot:
            raise RejectedError("stale", "it is from another run")
        return peer is not None and peer.up

    def send_frame(self, receiver: str | None, frame: Frame, now: float) -> None:
        """Send a frame to one neighbour, or to all. It may be lost."""
        self._outbox.put(Outgoing("round" if receiver is None else "to", receiver, frame))
        for name in self.up if receiver is None else (receiver,):
            self.peers[name].note_frame_sent(now)

    def resend_frame(self, receiver: str, frame: Frame, now: float) -> None:
        """Send a frame that the neighbour has asked for again."""
        self._outbox.put(Outgoing("to", receiver, frame))

    def post(self, receiver: str, parcel: Parcel, now: float) -> None:
        """Send a parcel. It arrives once and in order, unless the link goes down first."""
        stream, data = self._streams[receiver], codec.pack(parcel)
        self._send_piece(receiver, stream.send(data, now + self.peers[receiver].timeout), data)
        self.due = min(self.due, stream.resend_at)

    def delivered(self, receiver: str) -> bool:
        """Whether the neighbour has all that was posted to it."""
        return not self._streams[receiver].unacknowledged

    def _send_piece(self, receiver: str, seq: int | None = None, data: bytes = b"") -> None:
        stream = self._streams[receiver]
        piece = Piece(
            v=VERSION,
            type="piece",
            sender=self._agent,
            boot=self._boot,
            you=self.peers[receiver].boot or "",
            first=stream.first,
            ack=stream.expected,
            seq=seq,
            data=data,
        )
        self._outbox.put(Outgoing("to", receiver, piece, binary=True))

    def hear_piece(self, piece: Piece, now: float) -> list[bytes]:
        """The payloads of the parcels that are now whole and next in order."""
        peer = self.peers.get(piece.sender)
        if peer is None or not peer.up or piece.boot != peer.boot or piece.you != self._boot:
            return []
        stream = self._streams[peer.name]
        stream.acknowledge(piece.ack, now + peer.timeout)
        if piece.seq is None:
            return []
        payloads = stream.receive(piece.first, piece.seq, piece.data)
        self._send_piece(peer.name)
        return payloads

    def hear_gone(self, neighbour: str, boot: str, now: float, *, recent: bool) -> None:
        """The transport has lost that run of a neighbour. Old news must not outweigh a link that is up."""
        peer = self.peers.get(neighbour)
        if peer is not None and peer.knows(boot) and (recent or not peer.up):
            peer.record_exit("crashed", now)

    def silent(self, now: float) -> list[str]:
        """The neighbours that should be dropped. Call it when the transport has just proved to work."""
        return [name for name in self.up if self.peers[name].count_silence(now)]

    def reconnect(self, now: float) -> None:
        for peer in self.peers.values():
            peer.forgive(now)
            if peer.up and peer.exit == "crashed":
                peer.forget_exit()

    def drop(self, neighbour: str, now: float) -> None:
        peer = self.peers[neighbour]
        log.info("%s: link to %s is down: %s", self._agent, neighbour, peer.exit or "silence")
        peer.fall(now)
        self._streams[neighbour].discard()
        self._list_up()

    def suspect_from(self) -> float:
        """When it becomes time to ask whether some neighbour is still there."""
        return min((self.peers[name].suspect_from() for name in self.up), default=inf)

    def resends(self, neighbour: str | None = None) -> int:
        """How many pieces were sent again, to one neighbour or in all."""
        if neighbour is not None:
            return self._streams[neighbour].resends if neighbour in self._streams else 0
        return self._past_resends + sum(stream.resends for stream in self._streams.values())

    def tick(self, now: float, work: Work) -> float:
        """Send the beacons and the resends that are due. Returns when the next is."""
        soonest = self.due = inf
        for peer in self.peers.values():
            urgent_at, routine_at = self._due(peer, work)
            if min(urgent_at, routine_at) <= now:
                self.speak(peer.name, now, work, urgent=urgent_at <= now, routine=urgent_at > now)
                urgent_at, routine_at = self._due(peer, work)
            soonest = min(soonest, urgent_at, routine_at)
        for name in self.up:
            stream = self._streams[name]
            if stream.resend_at <= now:
                for seq, data in stream.resend(now + 2 * self.peers[name].timeout):
                    self._send_piece(name, seq, data)
            soonest = min(soonest, stream.resend_at)
        return soonest

    def _due(self, peer: Peer, work: Work) -> tuple[float, float]:
        if not peer.up:
            return peer.spoke_at + peer.greeting_gap, inf
        urgent_at = min(max(peer.suspect_from(), peer.spoke_at + self._heartbeat / 2), work.ask_at(peer.name))
        return urgent_at, max(peer.spoke_at, peer.frame_sent_at) + self._heartbeat

    def speak(self, neighbour: str, now: float, work: Work, *, urgent: bool, routine: bool = False) -> None:
        """Send a beacon."""
        peer = self.peers[neighbour]
        last = peer.last
        peer.note_spoken(now, urgent=urgent)
        progress = work.progress(neighbour, now, routine=routine) if peer.up else Progress()
        if last is None or last.boot != peer.boot:
            progress = Progress()
        beacon = Beacon(
            v=VERSION,
            type="beacon",
            sender=self._agent,
            boot=self._boot,
            ping=now,
            you=None if last is None else last.boot,
            pong=None if last is None else last.ping,
            held=0.0 if last is None else now - peer.last_at,
            urgent=urgent,
            terms=dict(self._own.terms_for(neighbour)),
            speaks=NEWEST_VERSION,
            formed=self._own.formed,
            **progress._asdict(),
        )
        self._outbox.put(Outgoing("to", neighbour, beacon))
