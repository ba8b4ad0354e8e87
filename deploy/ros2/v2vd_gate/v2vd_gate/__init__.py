"""A ROS 2 node that limits a robot's velocity to what its v2vd daemon allows (docs/ros2.md).

Only `node` and `markers` import ROS. Points and velocities in the plane are complex numbers.
"""


class UnusableError(ValueError):
    """A parameter, a message or an answer cannot be used. The text says why, for people to read."""
