"""An agent's links: greeting, checking on and dropping neighbours, and carrying frames and the verdict."""

from collections.abc import Callable
from math import inf

from swarm.errors import ClashError
from swarm.protocol.config import SwarmConfig
from swarm.protocol.links.channel import Channel
from swarm.protocol.links.peer import Peer
from swarm.protocol.membership.terms import clash
from swarm.protocol.reporter import Reporter, log
from swarm.protocol.wire.messages import VERSION, Beacon, Frame, LinkHealth, Message, Status, Verdict, View

#: The last level of the topic, the receiver if there is only one, and the message.
Outgoing = tuple[str, str | None, Message]


class Links:
    """Everything between an agent and its neighbours that involves time or loss.

    ``on_change`` is called when a link comes or goes, and ``on_view`` when a neighbour is in a later view.
    """

    def __init__(
        self,
        agent: str,
        boot: str,
        config: SwarmConfig,
        terms: dict[str, str],
        outbox: list[Outgoing],
        reporter: Reporter,
        on_change: Callable[[float], None],
        on_view: Callable[[View, float], None],
    ) -> None:
        self._agent, self._boot, self._terms = agent, boot, terms
        self._outbox, self._reporter, self._on_change, self._on_view = outbox, reporter, on_change, on_view
        self._heartbeat, self._absent = config.heartbeat, config.absent
        names = config.graph.neighbours[agent]
        self.peers = {name: Peer(name, config.heartbeat, config.patience) for name in names}
        self.channels = {name: Channel() for name in names}
        #: The links that are up, in the order of the graph.
        self.open: dict[str, Channel] = {}
        self.view: View = (-1, "")
        #: None while the swarm's variables are being gathered.
        self.dimension: int | None = None
        #: This agent has stopped waiting for neighbours; and some swarm that it has met has done so.
        self.started = self.formed = False
        #: How the view ended for this agent.
        self.verdict: Verdict | None = None
        #: Verdicts from neighbours, each with the number of frames that came before it.
        self.offers: dict[str, tuple[Verdict, int]] = {}

    def enter(self, view: View) -> None:
        self.view, self.verdict, self.offers = view, None, {}
        for channel in self.channels.values():
            channel.reset()

    def end(self, verdict: Verdict, now: float) -> None:
        self.verdict = verdict
        for name, channel in self.open.items():
            channel.ask_at = now
            channel.acknowledged |= name in self.offers

    def hear_frame(self, frame: Frame, now: float) -> None:
        sender = frame.sender
        peer = self.peers[sender]
        if frame.boot != peer.boot:
            self._reporter.reject("stale", frame.sender, "it is from another run", now)
        elif self.dimension is not None and not frame.fits(self.dimension):
            self._reporter.reject("dimension", frame.sender, f"it is not for {self.dimension} variables", now)
        elif peer.up:
            view, seq = frame.view, frame.seq
            if view != self.view:
                self._consider(view, sender, now)
                if view != self.view:
                    return
            if self.channels[sender].receive(frame, seq, now) and seq:
                peer.alive_at, peer.unanswered = now, 0

    def _consider(self, view: View, sender: str, now: float) -> None:
        if view[0] > self.view[0] + 2**40:
            self._reporter.reject("malformed", sender, "its view is further on than any run can be", now)
        elif view > self.view:
            self._on_view(view, now)

    def send(self, frames: list[tuple[str | None, Frame]], now: float) -> float:
        """Send frames, each to one neighbour or to all. Returns when the first reply will be late."""
        late = inf
        for receiver, frame in frames:
            self._outbox.append(("round", None, frame) if receiver is None else ("to", receiver, frame))
            for name in self.open if receiver is None else (receiver,):
                ask_at = self.open[name].send(frame, now, self.peers[name].timeout)
                if ask_at < late:
                    late = ask_at
        return late

    def hear_beacon(self, beacon: Beacon, now: float) -> None:
        peer, channel = self.peers[beacon.sender], self.channels[beacon.sender]
        fresh = peer.hear(beacon, self._boot, now)
        rising = fresh and not (peer.up and peer.boot == beacon.boot)
        if rising and beacon.boot == peer.boot and peer.fate not in (None, "crashed"):
            return  # It was sent before the neighbour's goodbye.
        if rising and (difference := clash(self._terms, beacon.terms)):
            if not self.formed:
                self._speak(peer, now, urgent=False)
                raise ClashError(
                    f"agent {self._agent!r} and its neighbour {peer.name!r} were started with different "
                    f"settings: {difference}. Give both the same scenario and options"
                )
            self._reporter.reject("clash", peer.name, difference, now)
            if beacon.urgent:
                self._speak(peer, now, urgent=False)
            return
        ours = beacon.you == self._boot and (rising or (peer.up and peer.boot == beacon.boot))
        if ours and beacon.view is not None:
            self._consider(beacon.view, peer.name, now)
        if rising:
            log.info("%s: link to %s is up", self._agent, peer.name)
            peer.rise(beacon.boot)
            self._relink(peer, now)
        if ours:
            self.formed |= beacon.formed
            if beacon.view == self.view:
                self._hear_progress(beacon, peer, channel, now)
        if beacon.urgent:
            self._speak(peer, now, urgent=not ours and not fresh and beacon.you != self._boot)

    def _hear_progress(self, beacon: Beacon, peer: Peer, channel: Channel, now: float) -> None:
        if beacon.verdict is not None:
            self.offers[peer.name] = beacon.verdict, beacon.sent
            channel.acknowledged = True
        elif beacon.want is not None and (frame := channel.resend(beacon.want, now - (peer.rtt or 0.0))):
            self._outbox.append(("to", peer.name, frame))

    def hear_status(self, status: Status, now: float, *, retained: bool) -> None:
        peer = self.peers[status.sender]
        if status.boot != peer.boot and (peer.up or retained):
            return
        if status.state in ("done", "left", "failed", "crashed"):
            # A retained will may be older than the broker's restart, and the neighbour about to reconnect.
            if not (retained and peer.up):
                peer.meet_fate(status.state, now)
            if peer.up and status.state != "crashed" and (status.state != "done" or status.view != self.view):
                self.drop(peer, now, status.state)
        elif not retained:
            peer.fate = None
        if peer.up and status.verdict is not None and status.view == self.view:
            self.channels[peer.name].acknowledged = True
            if status.state == "done":
                self.offers.setdefault(peer.name, (status.verdict, 0))

    def hear_broker(self, now: float) -> None:
        for peer in self.peers.values():
            if peer.up and peer.count_silence(now):
                self.drop(peer, now, peer.fate or "is silent")

    def reconnect(self, now: float) -> None:
        for peer in self.peers.values():
            peer.forgive(now)
            if peer.up and peer.fate == "crashed":
                peer.fate = None

    def drop(self, peer: Peer, now: float, why: str) -> None:
        log.info("%s: link to %s is down: it %s", self._agent, peer.name, why.replace("done", "is done"))
        peer.fall(now)
        self._relink(peer, now)

    def _relink(self, peer: Peer, now: float) -> None:
        self.channels[peer.name].reset()
        self.open = {name: channel for name, channel in self.channels.items() if self.peers[name].up}
        self._on_change(now)

    def absences(self, now: float) -> tuple[tuple[str, ...], tuple[str, ...]]:
        down = [peer for peer in self.peers.values() if not peer.up]
        expected = (peer for peer in down if peer.boot is not None or peer.name not in self._absent)
        silent = (p.name for p in expected if p.fate is None and now - p.last_at > 4 * self._heartbeat)
        return tuple(peer.name for peer in down if peer.fate is not None), tuple(silent)

    def suspect_from(self) -> float:
        return min((peer.suspect_from() for peer in self.peers.values() if peer.up), default=inf)

    def tick(self, now: float) -> float:
        """Send the beacons that are due. Returns when the next is."""
        soonest = inf
        for peer in self.peers.values():
            urgent_at, routine_at = self._due(peer)
            if min(urgent_at, routine_at) <= now:
                self._speak(peer, now, urgent=urgent_at <= now)
                urgent_at, routine_at = self._due(peer)
            soonest = min(soonest, urgent_at, routine_at)
        return soonest

    def _due(self, peer: Peer) -> tuple[float, float]:
        if not peer.up:
            return peer.spoke_at + peer.greeting_gap, inf
        channel = self.channels[peer.name]
        urgent_at = max(peer.suspect_from(), peer.spoke_at + self._heartbeat / 2)
        if not channel.acknowledged or self.verdict is None:
            urgent_at = min(urgent_at, channel.ask_at)
        return urgent_at, max(peer.spoke_at, channel.sent_at) + self._heartbeat

    def _speak(self, peer: Peer, now: float, *, urgent: bool) -> None:
        channel, last = self.channels[peer.name], peer.last
        joined = peer.up and self.started and self.view[0] >= 0
        peer.spoke_at = now
        if urgent:
            peer.unanswered += 1
            peer.greeting_gap = min(1.5 * peer.greeting_gap, self._heartbeat)
        if channel.ask_at <= now:
            channel.asked(now, peer.timeout, self._heartbeat / 2)
        linked = joined and last is not None and last.boot == peer.boot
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
            terms=self._terms,
            formed=self.formed,
            view=self.view if linked else None,
            sent=channel.sent,
            want=channel.seq if linked and channel.waiting and self.verdict is None else None,
            verdict=self.verdict if linked else None,
        )
        self._outbox.append(("to", peer.name, beacon))

    def health(self, now: float) -> dict[str, LinkHealth]:
        return {
            name: LinkHealth(
                up=self.peers[name].up,
                rtt=self.peers[name].rtt,
                waiting=now - channel.sent_at if channel.waiting and self.verdict is None else 0.0,
                waited=channel.waited,
                resends=channel.resends,
            )
            for name, channel in self.channels.items()
        }
