"""Turn a scheduler's signals into a clean stop on all ranks."""

from __future__ import annotations

import contextlib
import signal
import threading
from collections.abc import Iterator

from ..runtime.parallel import Comm, global_largest

STOP_SIGNALS = (signal.SIGTERM, signal.SIGUSR1)


class StopRequest:
    def __init__(self, comm: Comm) -> None:
        self.comm = comm
        self.listening = False
        self.number = 0

    @contextlib.contextmanager
    def listen(self) -> Iterator[None]:
        self.listening = True
        # Only the main thread may set handlers.
        numbers = STOP_SIGNALS if threading.current_thread() is threading.main_thread() else ()
        before = {number: signal.signal(number, self._note) for number in numbers}
        try:
            yield
        finally:
            self.listening = False
            for number, handler in before.items():
                signal.signal(number, signal.SIG_DFL if handler is None else handler)

    def _note(self, number: int, _: object) -> None:
        self.number = number

    def name(self) -> str:
        """The signal that any rank has received, or "". Collective."""
        number = int(global_largest(self.comm, self.number)) if self.listening else 0
        return signal.Signals(number).name if number else ""
