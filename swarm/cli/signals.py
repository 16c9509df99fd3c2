"""Signal handlers whose KeyboardInterrupt is not lost.

A handler runs wherever the main thread happens to be. Python discards an exception that is raised in a
finaliser or a weak reference's callback, and code that runs during an import often catches everything. In
both cases the signal is sent again a moment later.
"""

import _thread
import contextlib
import signal
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from types import FrameType

#: Seconds until a signal is sent again, and how often that is done for an import that does not end.
_PAUSE, _MOST_PAUSES = 0.02, 100


def interrupt() -> None:
    """React as Python does to Ctrl-C."""
    raise KeyboardInterrupt


def _importing(frame: FrameType | None) -> bool:
    while frame is not None and not frame.f_code.co_filename.startswith("<frozen importlib"):
        frame = frame.f_back
    return frame is not None


def _resend(number: int) -> None:
    if sys.platform == "win32":
        _thread.interrupt_main(signal.Signals(number))
    else:  # This also ends a blocking call.
        signal.pthread_kill(threading.main_thread().ident or 0, number)


@contextlib.contextmanager
def handling(numbers: Iterable[int], react: Callable[[], object]) -> Iterator[None]:
    """Call ``react`` on these signals while the block lasts. Only the main thread gets any."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    pauses, last, usual_hook = 0, 0, sys.unraisablehook

    def put_off(number: int) -> None:
        timer = threading.Timer(_PAUSE, _resend, [number])
        timer.daemon = True
        timer.start()

    def handle(number: int, frame: FrameType | None) -> None:
        nonlocal pauses, last
        if pauses < _MOST_PAUSES and _importing(frame):
            pauses += 1
            put_off(number)
        else:
            last = number
            react()

    def hook(unraisable: "sys.UnraisableHookArgs") -> None:
        if last and unraisable.exc_type is KeyboardInterrupt:
            put_off(last)
        else:
            usual_hook(unraisable)

    before = {number: signal.signal(number, handle) for number in numbers}
    sys.unraisablehook = hook
    try:
        yield
    finally:
        sys.unraisablehook = usual_hook
        for number, handler in before.items():
            signal.signal(number, handler)
