"""Starts the daemon. This imports nothing slow, so that signals are in hand from the first moment."""

import gc
import os
import signal
import sys
from importlib import import_module
from pathlib import Path

from v2vd.daemon.records.room import KEEP_MB

_STOP = {signal.SIGTERM, signal.SIGINT}
_YOUNG_OBJECTS = 20_000
# By default a thread waits 5 ms for its turn after each system call: in a flood, too long for a save.
_SWITCH_S = 0.0002


def _import_lightly() -> None:
    """Keep two libraries from loading what a daemon never uses, which would take a quarter of its start."""
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "__all__")
    if "rich" not in sys.modules:  # structlog would import it, for tracebacks
        sys.modules["rich"] = None  # type: ignore[assignment]
        try:
            import_module("structlog")
        finally:
            del sys.modules["rich"]


def run(path: Path, out: Path | None = None, keep_mb: int = KEEP_MB) -> None:
    """Run the car that the configuration at `path` describes, as the rest of this process's life."""
    # Signals wait until the daemon takes them: an early SIGHUP must not end it, and SIGTERM ends it cleanly.
    signal.pthread_sigmask(signal.SIG_BLOCK, {*_STOP, signal.SIGHUP})
    gc.disable()  # starting makes many objects, and next to no garbage
    _import_lightly()
    from v2vd.config.daemon import load_config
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
    sys.setswitchinterval(_SWITCH_S)
    serve(path, config, out, keep_mb)
