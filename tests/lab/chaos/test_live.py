"""`chaos apply` and `chaos clear`, always inside a namespace of the test's own."""

import json
import os
import signal
import subprocess
import time
from itertools import count

import pytest

from tests.lab.chaos.rig import ALL, FILTERS, INTERFACE, V4, V6, assert_share, broadcast, has, need, until
from tests.lab.watch import heed_ctrl_c
from tests.support import V2VD

ON = "--interface", INTERFACE
USERS_OWN = {
    "nft": ["nft add table inet mine", "nft add chain inet mine in { type filter hook input priority 0 ; }"],
    "iptables": ["iptables -A INPUT -p tcp --dport 23 -j DROP", "ip6tables -N mine"],
    "netem": [
        f"tc qdisc add dev {INTERFACE} root netem limit 5000",
        f"tc qdisc add dev {INTERFACE} ingress",
        f"tc filter add dev {INTERFACE} ingress pref 1 protocol ip u32 match ip dport 23 0xffff classid 1:7",
    ],
}
_slots = count(1)


def succeed(air, *words, **options):
    done = air.chaos(*words, "--json", **options)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def arrives(radios):
    """Send a datagram, and say whether the first radio got it once the third has."""
    slot = next(_slots)
    radios[1].send(1, slot)
    until(lambda: slot in radios[2].slots(1))
    time.sleep(0.05)
    return slot in radios[0].slots(1)


def applying(air, *words):
    process = subprocess.Popen(
        [*air.host.prefix, *V2VD, "chaos", "apply", *ON, "--json", *words],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=heed_ctrl_c,
    )
    assert " makes " in process.stderr.readline()
    return process


@pytest.mark.parametrize("backend", ALL)
def test_a_blackout_touches_only_the_group_and_port_and_clear_leaves_the_user_s_own(air, backend):
    need(backend)
    for command in USERS_OWN[backend]:
        air.host.ask(*command.split())
    before = air.state(backend)
    ours = [air.radios(V4), air.radios(V6)]
    others = [
        air.radios(V4.model_copy(update=keys)) for keys in ({"port": 27351}, {"group": "239.255.27.36"})
    ]
    unicast = air.radio(0, V4.model_copy(update={"group": air.address(0)}))
    for network in (V4, V6):
        applied = succeed(air, "apply", *ON, "--blackout", "--group", network.group, "--backend", backend)
        assert applied["backend"] == backend
    assert not any(map(arrives, ours))
    for radios in others:
        until(lambda radios=radios: arrives(radios))
    ours[0][1].send(1, 0, to=unicast.address)
    until(unicast.listen)
    for own, *_ in ours:
        own.send(0, 0)
        until(lambda own=own: own.slots(0))
    assert succeed(air, "clear", *ON)["cleared"]
    assert air.state(backend) == before
    for radios in ours:
        until(lambda radios=radios: arrives(radios))
    assert not succeed(air, "clear")["cleared"]


@pytest.mark.parametrize("backend", FILTERS)
def test_a_second_apply_replaces_the_first_and_ctrl_c_ends_it(air, backend):
    need(backend)
    before, radios = air.state(backend), air.radios()
    succeed(air, "apply", *ON, "--blackout", "--backend", backend)
    with applying(air, "--loss", "0.3", "--for", "3000", "--backend", backend) as process:
        try:
            broadcast(radios, range(1000))
        finally:
            process.send_signal(signal.SIGINT)
        said = process.communicate()[1]
    assert_share(len(radios[0].listen()), 2000, 0.7)
    assert f"dropped {2000 - len(radios[0].heard)} messages" in said
    assert air.state(backend) == before


@pytest.mark.parametrize("backend", ALL)
def test_for_removes_the_faults(air, backend):
    need(backend)
    before, started = air.state(backend), time.monotonic()
    assert succeed(air, "apply", *ON, "--blackout", "--for", 1, "--backend", backend)["kernel_drops"] == 0
    assert time.monotonic() - started >= 1
    assert air.state(backend) == before


@pytest.mark.parametrize("backend", FILTERS)
def test_the_kernel_ends_the_faults_if_the_command_cannot(air, backend):
    need(backend)
    radios, started = air.radios(), time.monotonic()
    with applying(air, "--blackout", "--for", "2", "--backend", backend) as process:
        process.kill()
    until(lambda: arrives(radios))
    assert time.monotonic() - started >= 2


def test_an_apply_that_ends_leaves_its_successor_alone(air):
    need("nft")
    radios = air.radios()
    with applying(air, "--loss", "0.1", "--for", "3000") as process:
        try:
            succeed(air, "apply", *ON, "--blackout")
        finally:
            process.terminate()
        assert "replaced" in process.communicate()[1]
    assert not arrives(radios)


def test_clear_can_be_held_to_one_group_and_the_daemon_s_variables_name_it(air):
    need("nft")
    v4, v6 = air.radios(V4), air.radios(V6)
    environment = os.environ | {"V2VD_NETWORK__INTERFACE": INTERFACE, "V2VD_NETWORK__GROUP": V6.group}
    succeed(air, "apply", *ON, "--blackout")
    succeed(air, "apply", "--blackout", env=environment)
    assert not succeed(air, "clear", "--interface", "lo")["cleared"]
    assert succeed(air, "clear", env=environment)["cleared"]
    until(lambda: arrives(v6))
    assert not arrives(v4)


@pytest.mark.parametrize("backend", ALL)
def test_dry_run_changes_nothing_and_prints_commands_that_work(air, backend):
    need(backend)
    before, radios = air.state(backend), air.radios()
    blackout = "apply", *ON, "--blackout", "--backend", backend
    for words in (blackout, blackout, ("clear",)):
        state = air.state(backend)
        script = air.chaos(*words, "--dry-run").stdout
        assert air.state(backend) == state
        path = os.environ | {"PATH": os.environ["PATH"] + ":/usr/sbin:/sbin"}
        subprocess.run([*air.host.prefix, "sh", "-e"], input=script, text=True, check=True, env=path)
        assert words == ("clear",) or not arrives(radios)
    assert air.state(backend) == before


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--interface", 'radio0"; x', "--blackout"], "--interface: "),
        (["--interface", "radio1", "--blackout"], "did you mean radio0?"),
        ([*ON], "name a fault"),
        ([*ON, "--loss", "30"], "--loss: should be less than or equal to 1"),
        ([*ON, "--xi", "0.5"], "--xi: needs --loss"),
        ([*ON, "--blackout", "--for", "nan"], "--for: "),
        ([*ON, "--blackout", "--group", "10.27.35.1"], "--group: '10.27.35.1' is no multicast group"),
        ([*ON, "--delay-ms", "150", "--backend", "nft"], "nft cannot make delay; use --backend netem"),
        ([*ON, "--loss", "0.1", "--duplicate", "0.1"], "cannot both lose and duplicate"),
    ],
)
def test_bad_input_gets_one_message(air, words, cause):
    done = air.chaos("apply", *words)
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1)
    assert cause in done.stderr


@pytest.mark.parametrize("words", [("apply", *ON, "--blackout"), ("clear",)])
def test_a_missing_privilege_is_named_with_its_remedy(air, words):
    need("nft")
    drop = [has("setpriv"), "--bounding-set=-net_admin"]
    done = subprocess.run([*air.host.prefix, *drop, *V2VD, "chaos", *words], capture_output=True, text=True)
    assert done.returncode == 2
    assert "NET_ADMIN; use sudo" in done.stderr
