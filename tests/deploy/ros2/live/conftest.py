import os
import subprocess
from pathlib import Path
from xml.etree import ElementTree

import pytest
import yaml

from tests.daemon.rig import wait_for, whole_lines


class Program:
    def __init__(self, command, name, directory):
        self._command, self.log, self.out = command, directory / f"{name}.log", directory / f"{name}.jsonl"
        self.start()

    def start(self):
        with self.log.open("a") as log, self.out.open("a") as out:
            self.process = subprocess.Popen(self._command, stdin=subprocess.PIPE, stdout=out, stderr=log)

    def until(self, condition):
        """Wait for a line of its output, from now on, that meets the condition."""
        seen = len(whole_lines(self.out))

        def look():
            nonlocal seen
            is_alive, lines = self.process.poll() is None, whole_lines(self.out)[seen:]
            seen += len(lines)
            found = next(filter(condition, lines), None)
            assert found or is_alive, self.log.read_text()
            return found

        return wait_for(look, lambda: f"{whole_lines(self.out)[-1:]}\n{self.log.read_text()}")

    def kill(self):
        self.process.kill()
        self.process.communicate()


class Ros:
    """Starts ROS 2 programs, in a network namespace that has only loopback."""

    def __init__(self, place, directory, stack):
        place.ip("link set lo up")
        self._install, self._directory, self._stack = Path(os.environ["ROS_INSTALL"]), directory, stack
        variables = ["FASTDDS_BUILTIN_TRANSPORTS=UDPv4", f"ROS_LOG_DIR={directory}/ros", "MPLBACKEND=Agg"]
        sourced = ["sh", "-c", '. "$0" && exec "$@"', self._install / "setup.sh"]
        self._prefix = [*place.prefix, "env", "-u", "PYTHONPATH", *variables, "OPENBLAS_NUM_THREADS=1", *sourced]

    def _start(self, name, *words):
        program = Program([*map(str, (*self._prefix, *words))], name, self._directory)
        self._stack.callback(program.kill)
        return program

    def script(self, name, *words):
        return self._start(name, os.environ["ROS_PYTHON"], Path(__file__).with_name(f"{name}.py"), *words)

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
        return self._start(f"gate-{namespace}", program, "--ros-args", *words)


@pytest.fixture
def ros(namespace, directory, stack):
    return Ros(namespace(), directory, stack)
