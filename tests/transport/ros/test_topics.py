import re

import msgpack
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from swarm.limits import MAX_NAME_LENGTH
from swarm.protocol.wire.codec import RejectedError
from swarm.transport.ros.topics import Envelope, inbox_topic, unpack

names = st.one_of(st.text(min_size=1, max_size=MAX_NAME_LENGTH), st.text("r1_-/", min_size=1, max_size=4))


@settings(derandomize=True, deadline=None)
@given(names, names, names)
def test_any_names_give_valid_and_distinct_topics(swarm, first, second):
    topic = inbox_topic(swarm, first)
    assert re.fullmatch(r"(/[A-Za-z_][A-Za-z0-9_]*){4}", topic)
    assert "__" not in topic
    assert (topic == inbox_topic(swarm, second)) == (first == second)


def test_the_longest_names_fit_a_topic():
    assert max(len(inbox_topic("a" * size, "b" * size)) for size in range(1, MAX_NAME_LENGTH + 1)) <= 247


def test_an_envelope_comes_back_even_with_fields_of_a_later_release():
    envelope = Envelope("to", "r/1", None, b"\xff\x00")
    assert unpack(envelope.pack()) == unpack(msgpack.packb([*envelope, "more"])) == envelope


@pytest.mark.parametrize(
    "data",
    [b"", b"noise", *map(msgpack.packb, (7, {}, "text", ["to", "a"], ["post", "a", None, b""], [[]] * 4))],
)
def test_anything_else_is_rejected(data):
    with pytest.raises(RejectedError, match="no envelope"):
        unpack(data)
