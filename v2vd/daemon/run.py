"""Starts the daemon. This imports nothing slow, so that signals are in hand from the first moment."""

import gc
import signal
import sys
from pathlib import Path

_STOP = {signal.SIGTERM, signal.SIGINT}
_YOUNG_OBJECTS = 20_000


def run(path: Path, out: Path | None = None) -> None:
    """Run the car that the configuration at `path` describes, as the rest of this process's life."""
    # Signals wait until the daemon takes them: an early SIGHUP must not end it, and SIGTERM ends it cleanly.
    signal.pthread_sigmask(signal.SIG_BLOCK, {*_STOP, signal.SIGHUP})
    gc.disable()  # starting makes many objects, and next to no garbage
    from v2vd.daemon.config import load_config
    from v2vd.daemon.service import serve

    # The file may be a pipe that never ends, so reading it can be interrupted.
    for number in _STOP:
        signal.signal(number, lambda *_: sys.exit(0))
    signal.pthread_sigmask(signal.SIG_UNBLOCK, _STOP)
    config = load_config(path)
    signal.pthread_sigmask(signal.SIG_BLOCK, _STOP)
    # What has been made so far stays, so no collection need look at it. Messages are thousands of tuples a
    # slot that need no collector either, and at the default threshold each would be looked at in vain.
    gc.freeze()
    gc.set_threshold(_YOUNG_OBJECTS)
    gc.enable()
    serve(path, config, out)
