"""Stop SCIP from outside: on Ctrl-C, or when a clock of the caller's choice runs out."""

import signal
import socket
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from typing import Any

_clock: ContextVar[tuple[Callable[[], float], list[float]]] = ContextVar("clock")
_running: set[Any] = set()


@contextmanager
def timed_by(clock: Callable[[], float]) -> Iterator[list[float]]:
    """Within the block, SCIP's time limits count on `clock`. Yields each search's time on it.

    With `time.process_time`, a busy machine slows a solve down but does not time it out. SCIP has
    a CPU clock of its own, but reads it so often that the search takes over twice as long.
    """
    spent: list[float] = []
    token = _clock.set((clock, spent))
    try:
        yield spent
    finally:
        _clock.reset(token)


def now() -> float:
    """The time on the clock that limits count on."""
    return _clock.get((time.perf_counter, []))[0]()


@contextmanager
def watched(scip: Any, time_limit: float) -> Iterator[None]:
    """Hold the search that runs within the block to its time limit, and let Ctrl-C end it."""
    clock, spent = _clock.get((None, []))
    start = clock() if clock else 0
    if not clock or time_limit <= 0:  # the watcher would come too late for a limit of 0
        scip.setParam("limits/time", min(time_limit, scip.infinity()))
    ear, bell = socket.socketpair()
    ear.settimeout(0.01 if clock else None)
    bell.setblocking(False)

    def watch() -> None:
        while True:
            try:
                if not (signals := ear.recv(64)):
                    return
                if signal.SIGINT in signals:
                    _interrupt_all()
            except TimeoutError:
                if clock and clock() - start >= time_limit:
                    scip.setParam("limits/time", 0)

    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    with ear, bell, ExitStack() as undo:
        undo.callback(watcher.join)
        undo.callback(bell.shutdown, socket.SHUT_WR)
        # SCIP's own handler for Ctrl-C prints, but only the main thread can do without it.
        if threading.current_thread() is threading.main_thread():
            scip.setParam("misc/catchctrlc", False)
            undo.callback(signal.set_wakeup_fd, signal.set_wakeup_fd(bell.fileno()))
        _running.add(scip)
        undo.callback(_running.discard, scip)
        if clock:
            undo.callback(lambda: spent.append(clock() - start))
        yield
    if scip.getStatus() == "userinterrupt":
        _interrupt_all()


def _interrupt_all() -> None:
    """Only one search hears a Ctrl-C, but it is meant for those in other threads too."""
    for scip in _running.copy():
        scip.interruptSolve()
