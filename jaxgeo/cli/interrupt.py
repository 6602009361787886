"""Make Ctrl-C prompt. Python acts on it only once compiled code returns, which can take minutes."""

import os
import signal
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager

INTERRUPTED = 130
_SECONDS_TO_UNWIND = 0.5
_SHOW_CURSOR = "\x1b[?25h\n"


def _watch(signals: socket.socket, unwound: threading.Event) -> None:
    with signals:
        while number := signals.recv(1):
            if number[0] == signal.SIGINT:
                unwound.wait(_SECONDS_TO_UNWIND)
                try:
                    os.write(2, f"{_SHOW_CURSOR * os.isatty(2)}Interrupted.\n".encode())
                finally:
                    os._exit(INTERRUPTED)


@contextmanager
def stopping_promptly() -> Iterator[None]:
    """End the process soon after Ctrl-C, whatever it is doing. The block must save nothing."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    (reader, writer), unwound = socket.socketpair(), threading.Event()
    writer.setblocking(False)
    watcher = threading.Thread(target=_watch, args=(reader, unwound), daemon=True)
    watcher.start()
    previous = signal.set_wakeup_fd(writer.fileno())
    try:
        yield
    finally:
        signal.set_wakeup_fd(previous)
        unwound.set()
        writer.close()
        # After Ctrl-C this never returns, so nothing is saved even if a library swallowed it.
        watcher.join()
