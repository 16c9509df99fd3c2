"""The two ends of a channel, with frames and requests that are lost, repeated and reordered at random."""

import random

import pytest

from swarm.protocol.links.channel import Channel
from swarm.protocol.wire.messages import Frame


def frame(sender, seq):
    return Frame(v=1, type="frame", sender=str(sender), boot="b", view=(0, ""), seq=seq)


@pytest.mark.parametrize("seed", range(30))
def test_each_frame_is_used_once_and_in_order(seed):
    draw = random.Random(seed)
    loss, repeats = draw.choice([0, 0.2, 0.6]), draw.choice([0, 0.4])
    ends, used = [Channel(), Channel()], [[], []]
    #: Each is a receiver, with a frame or with the seq that is wanted of it.
    under_way = []

    def send(side, now):
        ends[side].send(sent := frame(side, len(used[side])), now, 20.0)
        under_way.append((1 - side, sent))

    send(0, 0)
    send(1, 0)
    for now in range(20_000):
        end = ends[side := draw.randrange(2)]
        if end.frame is not None and draw.random() < 0.5:
            taken = end.take()
            used[side].append((taken.sender, taken.seq))
            send(side, now)
        if end.waiting and end.ask_at <= now:
            end.asked(now, 20.0, 100.0)
            under_way.append((1 - side, end.seq))
        if under_way and draw.random() < 0.7:
            side, message = under_way[k := draw.randrange(len(under_way))]
            if draw.random() >= repeats:
                del under_way[k]
            if draw.random() < loss:
                continue
            if isinstance(message, Frame):
                ends[side].receive(message, message.seq, now)
            elif (again := ends[side].resend(message, now - 5)) is not None:
                under_way.append((1 - side, again))
        if min(map(len, used)) == 30:
            break
    for side in (0, 1):
        assert used[side][:30] == [(str(1 - side), seq) for seq in range(30)]
    assert abs(len(used[0]) - len(used[1])) <= 1


def test_a_frame_that_may_be_on_its_way_is_not_sent_again():
    channel = Channel()
    channel.send(frame(0, 0), 10.0, 1.0)
    assert channel.resend(0, in_flight_since=9.5) is None
    assert channel.resend(0, in_flight_since=10.5).again
    assert channel.resend(1, in_flight_since=10.5) is None
    assert channel.resends == 1
