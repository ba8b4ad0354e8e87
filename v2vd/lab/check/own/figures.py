"""What `check` adds to its summary for a run that it judges by the robots' own positions."""

from pydantic import BaseModel


class Gap(BaseModel):
    """The least distance between two bodies at the start of a slot."""

    gap_m: float
    cars: tuple[int, int]
    slot: int
    time_s: float
    sigma_m: float  # of that distance, from the σ that each of the two stated then


class Wait(BaseModel):
    reason: str
    count: int
    total_s: float
    longest_s: float
    longest_at_s: float


class Robot(BaseModel):
    id: int
    trips: int
    laps: int
    driven_m: float
    waited_s: float
    waits: list[Wait]  # the longest in all first
    paused_s: float
    astray_s: float
    no_heading_s: float
    jumps: int
    first_jump_s: float | None
    largest_sigma_m: float
    no_pose_s: float  # between two poses, or after its last while others drove
    first_no_pose_s: float | None
    before_first_pose_s: float  # for so long others drove before it
    dropped_s: float  # its oldest traces
    first_s: float | None
    last_s: float | None


class OwnPositions(BaseModel):
    first_slot: int  # from which the times count
    slot_ms: int
    duration_s: float
    least_gap: Gap | None  # None if no two robots had a pose at once
    allowed_unjudged_s: float
    untraced: list[int]  # heard by radio, but the directory holds no trace of them
    robots: list[Robot]

    @property
    def unjudged(self) -> list[Robot]:
        return [robot for robot in self.robots if robot.no_pose_s > self.allowed_unjudged_s]
