"""docker-compose.yml, run for real as docs/compose.md describes."""

import json
import os
import re
import secrets
import time

import pytest

from tests.deploy.tools import compose_command, run, wait_for

pytestmark = [pytest.mark.docker, pytest.mark.timeout(1800)]

CROSSED = "No contact, and 2 of 2 crossed."
NET_ADMIN = 1 << 12
PROFILES = ("--profile", "chaos", "--profile", "witness", "--profile", "robots")
STATE_MADE_AT = ("stat", "--format=%y", "/var/lib/v2vd/car-1.lock")


class Project:
    def __init__(self, directory):
        self._command = [*compose_command(), "--project-name", f"v2vdtest{secrets.token_hex(4)}"]
        self._directory = directory
        self._since = "0"

    def __call__(self, *words, status=0, **variables):
        if "up" in words:
            self._since = f"{time.time():.6f}"
        # With this much patience the verdict waits for the cars, however slow the machine is.
        # And a car that is on the road from the start waits for the other, however late that comes.
        settings = {"PATIENCE_S": "300", "START_S": "0", "COMPOSE_HTTP_TIMEOUT": "300"}
        environment = os.environ | settings | variables
        return run(*self._command, *words, status=status, cwd=self._directory, env=environment)

    def container(self, service):
        label = "--filter=label=com.docker.compose."
        project = self._command[-1]
        return run("docker", "ps", "-aq", f"{label}project={project}", f"{label}service={service}").strip()

    def inspect(self, service):
        return json.loads(run("docker", "inspect", self.container(service)))[0]

    def log(self, service):
        """Return what the service has printed since the last `up`, without colours."""
        text = run("docker", "logs", "--since", self._since, self.container(service))
        return re.sub(r"\x1b\[[\d;]*m", "", text)

    def inside(self, service, *words):
        return run("docker", "exec", self.container(service), *words)

    def verdict(self):
        return int(run("docker", "wait", self.container("verdict"))), self.log("verdict")

    def assert_crossed(self):
        status, text = self.verdict()
        assert (status, CROSSED in text) == (0, True), text + self.log("car1") + self.log("car2")
        print(text)

    def privileges(self, service):
        """Return the user of the service's process, and the capabilities that it could ever gain."""
        fields = dict(
            line.split(":", 1) for line in self.inside(service, "cat", "/proc/1/status").splitlines()
        )
        return int(fields["Uid"].split()[0]), int(fields["CapBnd"], 16)

    def trace(self, name):
        text = self.inside("car1", "cat", f"/traces/{name}.jsonl")
        return [json.loads(line) for line in text[: text.rfind("\n") + 1].splitlines()]


@pytest.fixture(scope="module")
def project(clone):
    project = Project(clone)
    yield project
    project(*PROFILES, "down", "--volumes", "--rmi", "local")


@pytest.fixture
def compose(project):
    yield project
    project(*PROFILES, "down", "--volumes")


def test_the_cars_cross_confined_and_again_with_the_state_that_they_left(compose):
    compose("up", "-d")
    compose.assert_crossed()
    for car in ("car1", "car2"):
        assert re.search(r"\] requests.*\] goes.*\] is through", compose.log(car), re.DOTALL)
        assert re.search(r"key_id='[0-9a-f]{8}'", compose.log(car))
    assert "] waits" in compose.log("car1") + compose.log("car2")
    running = ("clock", "car1", "car2")
    for service in running:
        wait_for("=healthy", lambda s=service: f"={compose.inspect(s)['State']['Health']['Status']}")
        assert compose.privileges(service) == (10001, 0)
        assert re.search(r"^\S+ / \S+ ro,", compose.inside(service, "cat", "/proc/mounts"), re.MULTILINE)
    assert "Disabled control of system clock" in compose.log("clock")
    assert not compose.container("chaos") + compose.container("witness")
    assert "/traces/report.html" in compose.log("verdict")
    assert "2 of 2 crossed" in compose.inside("car1", "cat", "/traces/report.html")
    first = compose.trace("car-1")
    made = compose.inside("car1", *STATE_MADE_AT)

    # The daemons are still those of the first `up`, and so are the traces.
    compose("up", "-d")
    status, text = compose.verdict()
    assert (status, "earlier `up`" in text, CROSSED in text) == (2, True, False)

    # One that ignored SIGTERM would be killed, and end with 137.
    compose("stop", "--timeout", "120")
    assert [compose.inspect(service)["State"]["ExitCode"] for service in running] == [0, 0, 0]

    compose("down")
    compose("up", "-d")
    compose.assert_crossed()
    assert compose.trace("car-1")[0]["slot"] > first[-1]["slot"]
    assert compose.inside("car1", *STATE_MADE_AT) == made

    # The traces of a crossing are there, but one of the daemons is not.
    compose("stop", "car2")
    compose("up", "-d", "--no-deps", "verdict", PATIENCE_S="0")
    status, text = compose.verdict()
    assert (status, "does not answer" in text, CROSSED in text) == (2, True, False)


def test_the_cars_cross_while_the_injector_drops_messages(compose):
    # Car 1 comes last, so that all of the agreement is made under loss.
    compose("--profile", "chaos", "up", "-d", "chaos")
    wait_for("nft makes loss", lambda: compose.log("chaos"))
    compose("--profile", "chaos", "up", "-d")
    compose.assert_crossed()

    assert compose.privileges("chaos") == (0, NET_ADMIN)
    assert compose.privileges("car2") == (10001, 0)
    mine, cars = (compose.inside(name, "readlink", "/proc/1/ns/net") for name in ("chaos", "car2"))
    assert mine == cars
    assert sum(line.get("lost", 0) for line in compose.trace("radio-2")) > 0
    compose("--profile", "chaos", "stop", "--timeout", "120", "chaos")
    assert re.search(r"Cleared. The kernel dropped [1-9]\d* messages", compose.log("chaos"))


def test_the_cars_wait_for_their_witness_and_then_cross(compose):
    compose("up", "-d", V2VD_WITNESSES="[9]")
    for car in ("car1", "car2"):
        assert "] goes" not in wait_for("has 0 of the 1 votes", lambda car=car: compose.log(car))
    compose("--profile", "witness", "up", "-d", "witness", V2VD_WITNESSES="[9]")
    assert compose.verdict()[0] == 0
    assert CROSSED in run("docker", "logs", compose.container("verdict"))
    assert compose.privileges("witness") == (10001, 0)
    assert json.loads(compose.inside("witness", "v2vd", "status", "--json"))["id"] == 9


def test_the_robots_lap_their_site_confined_and_get_a_verdict_after_a_run_that_was_cut_short(compose):
    robots = ("--profile", "robots", "up", "-d", "robot1", "robot2")
    compose(*robots, LAPS="1")
    wait_for("a>b", lambda: run("docker", "exec", compose.container("robot1"), "v2vd", "status", status=None))
    compose("--profile", "robots", "stop", "robot1", "robot2")
    compose(*robots, "laps", LAPS="1")
    status, text = int(run("docker", "wait", compose.container("laps"))), compose.log("laps")
    print(text)
    assert (status, "no contact, and 2 of 2" in text) == (0, True), (
        text + compose.log("robot1") + compose.log("robot2")
    )
    assert "completed 2 trips and 2 laps" in text
    assert 'ps -aq laps)":/traces/report.html' in text
    assert not compose.container("car1")
    for robot, bay in (("robot1", "west"), ("robot2", "east")):
        assert compose.privileges(robot) == (10001, 0)
        assert f"has arrived at {bay}" in compose.inside(robot, "v2vd", "status")


def test_a_car_300_ms_ahead_crosses_with_the_sidecar(compose):
    compose("up", "-d", CAR2_AHEAD_MS="300", START_S="")  # which is the default
    compose.assert_crossed()
    assert "V2VD_CLOCK__OFFSET_MS=300" in compose.inspect("car2")["Config"]["Env"]


def test_a_car_300_ms_ahead_holds_both_cars_without_the_sidecar(compose):
    compose("up", "-d", "--no-deps", "car1", "car2", CAR2_AHEAD_MS="300", CARS_NTP="")
    assert not compose.container("clock")
    print(wait_for("car 2's clock is about 300 ms ahead", lambda: compose.log("car1")))
    # For as many slots as a whole crossing takes.
    wait_for("True", lambda: str(min(len(compose.trace(f"car-{car}")) for car in (1, 2)) > 150))
    compose("up", "-d", "--no-deps", "verdict", PATIENCE_S="0")
    status, text = compose.verdict()
    print(text)
    assert (status, "Car 1 did not cross" in text, "Car 2 did not cross" in text) == (1, True, True)
    assert all(line["authority_m"] <= 0 for car in (1, 2) for line in compose.trace(f"car-{car}"))
