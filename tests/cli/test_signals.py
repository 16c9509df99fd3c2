"""A Ctrl-C is obeyed wherever it lands."""

import asyncio
import importlib
import signal
import time

import pytest

from swarm.cli.process import until_signalled
from swarm.cli.signals import handling, interrupt


def test_in_a_finaliser():
    class Doomed:
        def __del__(self):
            signal.raise_signal(signal.SIGINT)

    def work():
        Doomed()
        time.sleep(30)

    with pytest.raises(KeyboardInterrupt), handling([signal.SIGINT], interrupt):
        work()


def test_in_an_import_that_catches_everything(tmp_path, monkeypatch):
    text = "import signal\ntry:\n    signal.raise_signal(signal.SIGINT)\nexcept BaseException:\n    pass\n"
    (tmp_path / "catches_everything.py").write_text(text)
    monkeypatch.syspath_prepend(tmp_path)

    def work():
        importlib.import_module("catches_everything")
        time.sleep(30)

    with pytest.raises(KeyboardInterrupt), handling([signal.SIGINT], interrupt):
        work()


async def test_at_the_moment_when_a_timeout_fires():
    async def main():
        try:
            async with asyncio.timeout(0):
                signal.raise_signal(signal.SIGINT)
                await asyncio.sleep(30)
        except TimeoutError:
            await asyncio.sleep(30)
        return "it went on"

    assert await until_signalled(main()) is None
