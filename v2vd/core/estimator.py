"""A Kalman filter for the position along the path. As in the paper, speed is taken to be known."""

from dataclasses import dataclass

from v2vd.core.kinematics import most
from v2vd.core.settings import Body

ODOMETRY_ERROR = 0.02  # σ of a distance found by integrating speed, as a share of that distance


@dataclass(slots=True)
class Estimator:
    body: Body
    time_s: float
    front_m: float
    sigma_m: float
    speed_mps: float

    def predict(self, time_s: float, speed_mps: float) -> None:
        """Move on to `time_s`. With no fix to follow, σ goes on growing."""
        elapsed_s = time_s - self.time_s
        moved_m = (self.speed_mps + speed_mps) / 2 * elapsed_s
        # The most by which the mean of the two speeds can misjudge the distance, taken as 3σ.
        unseen_m = (self.body.accel_mps2 + self.body.most_brake_mps2) * elapsed_s * elapsed_s / 8
        self.front_m += moved_m
        self.sigma_m += ODOMETRY_ERROR * abs(moved_m) + unseen_m / 3
        self.time_s, self.speed_mps = time_s, speed_mps

    def update(self, front_m: float, sigma_m: float) -> None:
        """Take in a fix."""
        prior = self.sigma_m * self.sigma_m
        gain = prior / (prior + sigma_m * sigma_m) if sigma_m else 1.0
        self.front_m += gain * (front_m - self.front_m)
        # GNSS error drifts slowly, so fixes do not average out as the textbook's (1 − K)·P assumes. This
        # is the σ of the blend when its two errors are fully correlated, and never below the receiver's.
        self.sigma_m = most(sigma_m, (1 - gain) * self.sigma_m + gain * sigma_m)
