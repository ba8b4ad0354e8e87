"""Robots that give their pose, where there are voters."""

from tests.car.pose.yard import Yard
from tests.sites import CROSS


def test_a_robot_that_comes_back_after_it_was_cleared_checks_in_before_it_uses_its_stored_claim(tmp_path):
    here = Yard(CROSS, tmp_path, roster=[1, 2, 3], voters=[1, 2, 3])
    robot, voter = here.add(1, "w", "e").go("we"), here.add(2, "s", "n")
    assert here.run(20, lambda: robot.station.car.protocol.end_m > 7)
    robot.kill()
    here.run(3)
    assert voter.station.car.protocol.clear(1)
    stood, here.loss = robot.at, 1.0
    robot.start()
    here.run(10)
    assert abs(robot.at - stood) < 0.05
    assert "votes" in robot.reason
    here.loss = 0.0
    assert here.finish()
