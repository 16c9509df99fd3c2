"""Whatever a release offered by name is still there, and is used in the same way."""

import json

import pytest
from compatibility.surface import breaks, surface


def test_nothing_released_is_broken(release):
    assert list(breaks(json.loads((release / "surface.json").read_text()), surface())) == []


@pytest.mark.parametrize(
    ("old", "new", "fault"),
    [
        ({"parameters": ["a", "*b=1"]}, {"parameters": ["a=0", "b=1", "*c=2"]}, None),
        ({"parameters": ["a", "b"]}, {"parameters": ["b", "a"]}, "has moved"),
        ({"parameters": ["a"]}, {"parameters": ["*a"]}, "has moved"),
        ({"parameters": ["a=1"]}, {"parameters": ["a=2"]}, "the default of a"),
        ({"parameters": ["a=1"]}, {"parameters": []}, "a has gone"),
        ({"parameters": []}, {"parameters": ["*a"]}, "new and required"),
        ({"parameters": []}, {"parameters": [], "async": True}, "async"),
        ({"abstract": ["start"]}, {"abstract": ["start", "stop"]}, "must now write"),
        ({"choices": ['"csv"']}, {"choices": ['"csv"', '"tum"']}, None),
        ({"choices": ['"csv"', '"tum"']}, {"choices": ['"csv"']}, "has lost"),
        ({"default": 5.0}, {"default": 6.0}, "default was 5.0"),
        ({}, {"required": True}, "now required"),
        ({}, None, "has gone"),
    ],
)
def test_a_break_is_told_from_an_addition(old, new, fault):
    found = list(breaks({"a": {}, "a b": old}, {"a": {}, "a b": new} if new is not None else {"a": {}}))
    assert found == [] if fault is None else fault in found[0]
