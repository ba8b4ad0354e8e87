import json
import os
import subprocess
from pathlib import Path
from xml.etree import ElementTree

import pytest
import yaml

from tests.daemon.rig import wait_for


class Program:
    def __init__(self, command, log):
        self._command, self.log = command, log
        self.start()

    def start(self):
        with self.log.open("a") as log:
            self.process = subprocess.Popen(self._command, stdin=subprocess.PIPE, stdout=log, stderr=log)

    def kill(self):
        self.process.kill()
        self.process.communicate()


class Script(Program):
    """A program of this directory, which reports in JSON lines to the file that it is given."""

    def __init__(self, command, log, reports):
        self._reports, self._partial, self.last = reports, "", None
        super().__init__(command, log)

    def until(self, condition):
        """Return the first report not yet looked at that meets the condition."""

        def look():
            is_alive = self.process.poll() is None
            while line := self._reports.readline():
                self._partial += line
                if line.endswith("\n"):
                    self.last, self._partial = json.loads(self._partial), ""
                    if condition(self.last):
                        return self.last
            assert is_alive, self.log.read_text()
            return None

        return wait_for(look, lambda: f"{self.last}\n{self.log.read_text()}")


class Ros:
    """Starts ROS 2 programs, in a network namespace that has only loopback."""

    def __init__(self, place, directory, stack):
        place.ip("link set lo up")
        self._install, self._directory, self._stack = Path(os.environ["ROS_INSTALL"]), directory, stack
        unset = ["-u", "PYTHONPATH", "-u", "PYTHONDONTWRITEBYTECODE"]
        variables = [
            "FASTDDS_BUILTIN_TRANSPORTS=UDPv4",
            f"ROS_LOG_DIR={directory}/ros",
            "OPENBLAS_NUM_THREADS=1",
        ]
        sourced = ["sh", "-c", '. "$0" && exec "$@"', self._install / "setup.sh"]
        self._prefix = [*place.prefix, "env", *unset, *variables, *sourced]

    def _start(self, kind, name, words, *more):
        program = kind([*map(str, (*self._prefix, *words))], self._directory / f"{name}.log", *more)
        self._stack.callback(program.kill)
        return program

    def script(self, name, *words):
        (reports := self._directory / f"{name}.jsonl").touch()
        words = os.environ["ROS_PYTHON"], Path(__file__).with_name(f"{name}.py"), reports, *words
        return self._start(Script, name, words, self._stack.enter_context(reports.open()))

    def gate(self, namespace, parameters, **arguments):
        """Start the node that the installed launch file describes. The wheels have no `ros2 launch`."""
        share = self._install / "v2vd_gate/share/v2vd_gate"
        keys = yaml.safe_load((share / "config/gate.yaml").read_text())
        keys["/**/v2vd_gate"]["ros__parameters"] |= parameters
        (path := self._directory / f"{namespace}.yaml").write_text(yaml.safe_dump(keys))
        launch = ElementTree.parse(share / "launch/gate.launch.xml")
        values = {each.get("name"): each.get("default") for each in launch.findall("arg")}
        assert arguments.keys() <= values.keys()
        values |= {"namespace": f"/{namespace}", "params_file": str(path), **arguments}
        values = {f"$(var {name})": value for name, value in values.items()}
        node = launch.find("node")
        words = ["-r", f"__node:={node.get('name')}", "-r", f"__ns:={values[node.get('namespace')]}"]
        for each in node:
            if each.tag == "remap":
                words += ["-r", f"{each.get('from')}:={values[each.get('to')]}"]
            elif each.get("from"):
                words += ["--params-file", values[each.get("from")]]
            else:
                words += ["-p", f"{each.get('name')}:={values[each.get('value')]}"]
        program = self._install / node.get("pkg") / "lib" / node.get("pkg") / node.get("exec")
        return self._start(Program, f"gate-{namespace}", (program, "--ros-args", *words))


@pytest.fixture
def ros(namespace, directory, stack):
    return Ros(namespace(), directory, stack)
