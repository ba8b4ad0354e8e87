import pytest
from v2vd_gate import UnusableError
from v2vd_gate.clock import Clock, Now


def simulated(rate, seconds=3):
    clock = Clock(is_simulated=True)
    for tick in range(seconds * 100 + 1):
        clock.note(now := Now(100 + tick / 100, 50 + rate * tick / 100))
    return clock, now


def test_a_stamp_keeps_its_age_and_is_never_in_the_future():
    clock = Clock(is_simulated=False)
    assert clock.monotonic_s(4999.75, Now(100, 5000)) == 99.75
    assert clock.monotonic_s(5000.01, Now(100, 5000)) == 100


@pytest.mark.parametrize("rate", [1, 0.5, 0.1])
def test_in_slow_simulated_time_a_stamp_has_its_real_age(rate):
    clock, now = simulated(rate)
    assert 0.1 / rate <= now.monotonic_s - clock.monotonic_s(now.ros_s - 0.1, now) <= 0.1 / rate + 0.011


def test_a_stamp_grows_old_while_simulated_time_stands():
    clock, now = simulated(1)
    assert clock.monotonic_s(now.ros_s, Now(104, now.ros_s)) == pytest.approx(102.99)
    with pytest.raises(UnusableError, match="stands still"):
        clock.monotonic_s(now.ros_s, Now(106, now.ros_s))


def test_simulated_time_may_not_outrun_the_daemon():
    clock, now = simulated(1.5)
    with pytest.raises(UnusableError, match="faster than the daemon's"):
        clock.monotonic_s(now.ros_s, now)


def test_a_simulation_may_start_again():
    clock, _ = simulated(1)
    clock.note(Now(104, 0.0))
    assert clock.monotonic_s(0.05, Now(104.05, 0.05)) == pytest.approx(104)
