import os
import shutil
import signal
import subprocess

import pytest

from tests.daemon.vehicles.gnss.rig import NO_BUS
from tests.support import require


@pytest.fixture
def gpsfake(stack):
    require(
        shutil.which("gpsfake") and shutil.which("gpsd", path="/usr/sbin:/usr/local/sbin"), "needs gpsfake"
    )

    def start(port, log, pause_s):
        # Debian's gpsfake needs Debian's Python.
        environment = os.environ | NO_BUS | {"PATH": "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin"}
        command = [shutil.which("gpsfake"), "-q", "-P", str(port), "-c", str(pause_s), log]
        process = subprocess.Popen(command, env=environment, stdin=subprocess.DEVNULL, start_new_session=True)
        stack.callback(process.wait)
        stack.callback(os.killpg, process.pid, signal.SIGKILL)  # and its gpsd

    return start
