"""Real daemons whose radio is deaf or mute, in ways that give no error."""

import os
import signal
import subprocess

import pytest

from tests.daemon.rig import PARKED, built_in, cross, granted, has_saved, plug

pytestmark = pytest.mark.usefixtures("needs_nft")

RADIO = {"interface": "radio"}
IPV6 = RADIO | {"group": "ff12::2735"}
ADDRESS = "ip address flush dev radio; ip address add {}/24 dev radio"
FILTER = "echo {} >/proc/sys/net/ipv4/conf/radio/rp_filter"
WIRED = "ip link add wired up type veth peer name end; ip address add {}/24 dev wired"
NO_RULES = "nft flush ruleset"
OWN_DATAGRAMS = "does not hear even its own datagrams"


def firewall(rule, hook="input"):
    family = "netdev" if "device" in hook else "inet"
    return f"nft 'table {family} t {{ chain c {{ type filter hook {hook} priority 0; {rule}; }}; }}'"


# What is done to the car's machine, what mends it, and the cause that it must give.
FAULTS = {
    "no address": ("ip address flush dev radio", ADDRESS.format("10.27.35.7"), "radio has no IPv4 address"),
    "an address on another interface only": (
        f"ip address flush dev radio; {WIRED.format('192.168.7.1')}",
        "ip address add 169.254.3.4/16 dev radio scope link label radio:auto",
        "radio has no IPv4 address",
    ),
    "all input dropped": (firewall("policy drop"), NO_RULES, OWN_DATAGRAMS),
    "all but lo dropped": (firewall("iifname != lo drop", "prerouting"), NO_RULES, OWN_DATAGRAMS),
    "dropped at the device": (firewall("policy drop", "ingress device radio"), NO_RULES, OWN_DATAGRAMS),
    "all output dropped": (firewall("policy drop", "output"), NO_RULES, "on the way out"),
    "a queue that takes nothing": (
        "tc qdisc add dev radio root pfifo limit 0",
        "tc qdisc del dev radio root",
        "queue is full",
    ),
    "a port of a bridge": (
        "ip link add br0 up type bridge; ip link set radio master br0",
        "ip link del br0",
        "radio is a port of br0",
    ),
    "its subnet routed elsewhere": (
        f"{FILTER.format(1)}; {WIRED.format('10.27.35.200')}; ip link set end up; "
        "ip route replace 10.27.35.0/24 dev wired",
        FILTER.format(0),
        "rp_filter discards what comes from 10.27.35.0/24 on radio",
    ),
}


def holds_for(vehicle, cause):
    """See that the car is not let go, until it has given this cause for twice as long as it listens."""

    def gives_it(answer):
        assert not granted(answer)
        reason = answer["reason"] or ""
        return reason.startswith("cannot rely on its radio") and cause in reason

    for _ in range(20):
        vehicle.until(gives_it)


def hears(car):
    car.runs_on(2)  # past anything heard before
    car.until(lambda: car.slots()[-1]["heard"])


@pytest.mark.parametrize(("spoil", "mend", "cause"), FAULTS.values(), ids=FAULTS)
def test_a_car_that_starts_deaf_or_mute_holds_says_why_and_goes_once_it_is_mended(
    daemon, places, connect, spoil, mend, cause
):
    plug(*places)
    places[0].sh(spoil)
    car = daemon(1, places[0].prefix, roster=None, network=RADIO).start()
    vehicle = connect(car)
    holds_for(vehicle, cause)
    car.logs("holds", cause)
    places[0].sh(mend)
    vehicle.until(granted)
    assert car.logs("has its radio back")
    assert car.shows()["radio_trouble"] is None


@pytest.mark.parametrize("network", [RADIO, IPV6], ids=["IPv4", "IPv6"])
def test_a_firewall_that_comes_later_is_noticed_before_the_vehicle_gets_anything(
    daemon, places, connect, network
):
    plug(*places)
    car = daemon(1, places[0].prefix, roster=None, network=network).start()
    car.shows(lambda status: not status["radio_trouble"])
    places[0].sh(firewall("udp dport 27350 drop"))
    holds_for(connect(car), OWN_DATAGRAMS)
    assert f"radio      it {OWN_DATAGRAMS}" in car.cli("status").stdout


def test_a_daemon_with_no_vehicle_puts_nothing_into_the_group(daemon, group):
    """A program that listens there may take every datagram for a message."""
    daemon(roster=None).start().runs_on(15)
    group.setblocking(False)
    with pytest.raises(BlockingIOError):
        group.recv(1500)


def test_with_a_roster_the_cause_is_told_and_is_no_hold_of_its_own(daemon, places):
    plug(*places)
    places[0].sh(firewall("policy drop"))
    car = daemon(1, places[0].prefix, roster=[1, 2], network=RADIO, vehicle=built_in("south")).start()
    car.logs("has no radio", OWN_DATAGRAMS)
    status = car.shows(lambda status: status["radio_trouble"] and has_saved(status))
    assert [blocker["why"] for blocker in status["blockers"]] == ["unheard"]


def test_two_machines_with_one_address_hold_and_cross_once_one_has_another(daemon, places):
    plug(*places)
    places[1].sh(ADDRESS.format("10.27.35.1"))
    # It stands in for car 2, so that car 1 is never alone while the real one starts.
    clone = daemon(3, places[1].prefix, roster=None, network=RADIO).start()
    clone.shows()
    (clone.out / "radio-3.jsonl").unlink()  # or it would be judged as a car that did not cross
    cars = [
        daemon(car_id, place.prefix, roster=None, network=RADIO, vehicle=built_in(arm))
        for car_id, arm, place in zip((1, 2), ("south", "west"), places, strict=True)
    ]
    for car in cars:
        car.start().logs("holds", "another machine has this one's address, 10.27.35.1")
    cars[1].runs_on(25)
    assert not cars[0].events("goes") + cars[1].events("goes")
    places[1].sh(ADDRESS.format("10.27.35.2"))
    cross(*cars)


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (FILTER.format(2), "rp_filter discards what comes from 172.17.0.1 on radio"),
        (WIRED.format("172.17.0.1"), "another machine has this one's address, 172.17.0.1"),
    ],
    ids=["no route to it", "another interface has it"],
)
def test_a_neighbour_whose_address_is_discarded_holds_the_car_until_it_is_gone(
    daemon, places, connect, spoil, cause
):
    plug(*places)
    places[0].sh(spoil)
    places[1].sh(ADDRESS.format("172.17.0.1"))
    other = daemon(2, places[1].prefix, roster=None, network=RADIO).start()
    car = daemon(1, places[0].prefix, roster=None, network=RADIO).start()
    car.logs("has no radio", cause)
    vehicle = connect(car)
    holds_for(vehicle, cause)
    other.stop()
    vehicle.until(granted)


def test_without_ipv6_a_car_goes_and_warns_that_a_shared_address_would_not_show(daemon, places):
    plug(*places)
    places[0].sh("echo 1 >/proc/sys/net/ipv6/conf/radio/disable_ipv6")
    car = daemon(1, places[0].prefix, roster=None, network=RADIO, vehicle=built_in("south")).start()
    car.logs("goes")
    (warning,) = car.events("cannot announce its address")
    assert "if another machine had the address 10.27.35.1" in warning["risk"]


def test_an_announcement_is_told_and_does_not_hold_a_car_that_holds_for_nobody(daemon, places, connect):
    plug(*places)
    places[1].sh(ADDRESS.format("10.27.35.1"))
    daemon(2, places[1].prefix, roster=None, network=RADIO).start()
    car = daemon(1, places[0].prefix, roster=None, network=RADIO, security={"hold_for": "nobody"}).start()
    car.logs("has no radio", "another machine")
    connect(car).until(granted)


def test_a_second_daemon_on_the_machine_is_no_clone_even_if_the_switch_reflects_it(daemon, switched):
    switch, (here, _) = switched
    switch.ip("link set port1 type bridge_slave hairpin on")
    cars = [
        daemon(car_id, here.prefix, roster=None, network=RADIO, vehicle=PARKED).start() for car_id in (1, 2)
    ]
    for car in cars:
        hears(car)
        car.runs_on(15)
    assert not any("another machine" in car.log.read_text() for car in cars)


@pytest.mark.parametrize(
    "rule",
    ["ip saddr != 10.27.35.1 drop", "numgen inc mod 4 != 0 drop"],
    ids=["others' all", "everyone's 75 %"],
)
def test_loss_that_is_made_on_purpose_is_not_taken_for_deafness(daemon, places, rule):
    plug(*places)
    places[0].sh(firewall(f"ip daddr 239.255.27.35 {rule}"))
    car = daemon(1, places[0].prefix, roster=None, network=RADIO, vehicle=built_in("south")).start()
    car.logs("is through")
    assert OWN_DATAGRAMS not in car.log.read_text()


def test_probes_stay_in_the_machine_and_messages_do_not(daemon, places, connect):
    plug(*places)
    places[1].sh(firewall("ip daddr 239.255.27.35 counter", "ingress device radio"))

    def has_seen_none():
        listing = ["sh", "-c", "PATH=$PATH:/usr/sbin:/sbin nft list ruleset"]
        return b"packets 0 " in subprocess.check_output([*places[1].prefix, *listing])

    car = daemon(1, places[0].prefix, roster=None, network=RADIO).start()
    car.runs_on(10)
    assert has_seen_none()
    connect(car).until(granted)
    assert not has_seen_none()


def test_a_car_whose_socket_has_overflowed_counts_that_and_listens_again(daemon, group):
    car = daemon(roster=None, vehicle=built_in("south", distance_m=5000)).start()
    car.logs("approaches")
    car.process.send_signal(signal.SIGSTOP)
    os.waitid(os.P_PID, car.process.pid, os.WSTOPPED | os.WNOWAIT)
    for _ in range(3000):
        group.sendto(bytes(1000), group.getsockname())
    car.process.send_signal(signal.SIGCONT)
    car.logs("has its radio back")
    car.logs("holds", "cannot rely on its radio: more comes in than it can read")
    counts = car.stop()
    assert counts["garbage"] + counts["overflowed"] >= 3000 > counts["garbage"]


def test_a_membership_that_the_kernel_has_lost_is_taken_up_again(daemon, places):
    plug(*places)
    daemon(2, places[1].prefix, roster=[1, 2], network=RADIO, vehicle=PARKED).start()
    car = daemon(1, places[0].prefix, roster=[1, 2], network=RADIO, vehicle=PARKED).start()
    hears(car)
    car.process.send_signal(signal.SIGSTOP)  # so that it does not see the interface go
    os.waitid(os.P_PID, car.process.pid, os.WSTOPPED | os.WNOWAIT)
    places[0].ip("link delete radio")
    plug(*places)
    car.process.send_signal(signal.SIGCONT)
    hears(car)
    assert not car.events("rejoined the group")


@pytest.mark.parametrize("network", [RADIO, IPV6], ids=["IPv4", "IPv6"])
def test_cars_are_heard_again_after_a_snooping_switch_has_forgotten_them(daemon, switched, network):
    _, hosts = switched
    cars = [
        daemon(car_id, host.prefix, roster=[1, 2], network=network, vehicle=PARKED).start()
        for car_id, host in enumerate(hosts, start=1)
    ]
    hears(cars[0])
    cars[0].until(lambda: not any(line["heard"] for line in cars[0].slots()[-10:]))
    hears(cars[0])
