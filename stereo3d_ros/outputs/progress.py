"""A long job's progress, and its orderly end on Ctrl-C."""

import logging
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from tqdm import tqdm
from tqdm.contrib.logging import logging_redirect_tqdm

_log = logging.getLogger(__name__)
_LOG_EVERY = 10.0  # seconds, where stderr is not a terminal
_BAR = "{percentage:3.0f}%|{bar}| {n_fmt}/{total_fmt} frames, {rate_fmt}, {remaining} left"


@contextmanager
def progress(total: int) -> Iterator[Callable[[], object]]:
    """Yields the function to call after each frame. A log file gets lines instead of a bar."""
    if sys.stderr.isatty():
        # A serial console has a size of 0, at which tqdm would draw nothing.
        size = {} if all(os.get_terminal_size(sys.stderr.fileno())) else {"ncols": 79, "nrows": 24}
        with (
            tqdm(total=total, bar_format=_BAR, unit="", leave=False, **size) as bar,
            logging_redirect_tqdm(),
        ):
            yield bar.update
        return
    start = told = time.monotonic()
    done = 0

    def advance() -> None:
        nonlocal done, told
        done += 1
        if (now := time.monotonic()) - told >= _LOG_EVERY:
            left = max(total - done, 0) * (now - start) / done
            _log.info("%d/%d frames, %s left", done, total, tqdm.format_interval(left))
            told = now

    yield advance


@contextmanager
def stop_on_signal() -> Iterator[threading.Event]:
    """The first Ctrl-C, SIGTERM or hang-up only sets the event. The next one interrupts."""
    stop = threading.Event()

    def handle(*_: object) -> None:
        if stop.is_set():
            raise KeyboardInterrupt
        stop.set()

    numbers = []
    if threading.current_thread() is threading.main_thread():
        numbers = [signal.SIGINT, signal.SIGTERM]
        if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # nohup
            numbers.append(signal.SIGHUP)
    before = {number: signal.signal(number, handle) for number in numbers}
    try:
        yield stop
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
