"""Waiting for things to happen."""

import os
import threading
import time
from concurrent.futures import Future

# Seconds after which any wait fails the test. No passing test waits this long.
PATIENCE = float(os.environ.get("LARDER_PATIENCE", 30))


def eventually(condition, what="the condition"):
    """Returns the first true value of `condition()`."""
    deadline = time.monotonic() + PATIENCE
    pause = 0.001
    while not (value := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"gave up waiting for {what}")
        time.sleep(pause)
        pause = min(pause * 1.5, 0.02)
    return value


def background(function, *arguments, **options):
    """Calls `function` on another thread, and returns a Future."""
    future = Future()

    def run():
        try:
            future.set_result(function(*arguments, **options))
        except Exception as error:
            future.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return future
