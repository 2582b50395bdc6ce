"""The progress bar of every long job, and a job's orderly end on Ctrl-C."""

import logging
import os
import signal
import sys
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from tqdm import tqdm
from tqdm.contrib.logging import logging_redirect_tqdm

_log = logging.getLogger(__name__)
_LOG_EVERY = 10.0  # seconds
_COUNTS = "{n_fmt}/{total_fmt} {unit}s, {rate_fmt}, {remaining} left{postfix}"
_TIME_LEFT = "{remaining} left{postfix}"
_is_hidden = ContextVar("is_hidden", default=False)


@contextmanager
def progress(
    items: Iterable[Any] | None = None,
    title: str = "",
    total: int | None = None,
    *,
    unit: str | None = "frame",
    initial: int = 0,
    shown: bool = True,
) -> Iterator[tqdm]:
    """A tqdm to iterate or update: a bar on a terminal, and a log line now and then elsewhere.

    With no `unit` it shows no counts, and the time left is from the mean rate.
    """
    options: dict[str, Any] = {"initial": initial, "disable": not shown or _is_hidden.get()}
    options |= {"unit": unit} if unit else {"smoothing": 0, "miniters": 0}
    counts = _COUNTS if unit else _TIME_LEFT
    if sys.stderr.isatty():
        options["bar_format"] = "{l_bar}{bar}| " + counts
        if not all(os.get_terminal_size(sys.stderr.fileno())):  # a serial console
            options |= {"ncols": 79, "nrows": 24}
        with tqdm(items, title, total, leave=False, **options) as bar, logging_redirect_tqdm():
            yield bar
    else:
        options |= dict.fromkeys(("delay", "mininterval", "maxinterval"), _LOG_EVERY)
        options |= {"bar_format": "{l_bar} " + counts, "file": _LogLines()}
        with tqdm(items, title, total, leave=False, **options) as bar:
            yield bar


@contextmanager
def no_progress() -> Iterator[None]:
    """Hide the bars within the block, which is a part of a job that has its own."""
    token = _is_hidden.set(True)
    try:
        yield
    finally:
        _is_hidden.reset(token)


class _LogLines:
    """A file for tqdm, in which each drawing of the bar is a log record."""

    def write(self, text: str) -> None:
        if text := text.strip():
            _log.info("%s", text)


@contextmanager
def stop_on_signal() -> Iterator[threading.Event]:
    """The first Ctrl-C, SIGTERM or hang-up only sets the event. The next one interrupts."""
    stop = threading.Event()

    def handle(*_: object) -> None:
        if stop.is_set():
            raise KeyboardInterrupt
        stop.set()

    numbers = [signal.SIGINT, signal.SIGTERM]
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # nohup
        numbers.append(signal.SIGHUP)
    with signal_handler(handle, *numbers):
        yield stop


@contextmanager
def signal_handler(handler: Any, *numbers: int) -> Iterator[None]:
    """Handle these signals within the block. Off the main thread, which alone may, do nothing."""
    is_main = threading.current_thread() is threading.main_thread()
    before = {number: signal.signal(number, handler) for number in numbers if is_main}
    try:
        yield
    finally:
        for number, earlier in before.items():
            signal.signal(number, earlier)
