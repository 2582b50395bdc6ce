"""An object's size and heading, averaged over frames."""

import math
from dataclasses import dataclass

SIZE_MEMORY = 1.5  # s
YAW_MEMORY = 0.2  # s; short, since objects turn
MAX_VOTES = 5  # so that a wrong heading is put right within a few frames


@dataclass
class BoxShape:
    """Length, width and height (m), and yaw (rad) in the latest ground frame."""

    size: list[float]
    yaw: float
    size_weight: float
    yaw_weight: float
    votes: int = 1  # for this heading over its opposite, which detectors confuse it with

    def advance(self, dt: float, turn: float) -> None:
        """`dt` seconds pass, in which the ground frame's axes turn by -`turn`."""
        self.yaw = math.remainder(self.yaw + turn, math.tau)
        self.size_weight *= math.exp(-dt / SIZE_MEMORY)
        self.yaw_weight *= math.exp(-dt / YAW_MEMORY)

    def observe(self, size: list[float], yaw: float, weight: float) -> None:
        self.size_weight += weight
        self.yaw_weight += weight
        share = weight / self.size_weight
        self.size = [old + (new - old) * share for old, new in zip(self.size, size, strict=True)]

        agrees = math.cos(yaw - self.yaw) >= 0
        self.yaw += math.remainder(yaw - self.yaw, math.pi) * (weight / self.yaw_weight)
        self.votes = min(self.votes + (1 if agrees else -1), MAX_VOTES)
        if self.votes < 0:
            self.yaw, self.votes = self.yaw + math.pi, 1
        self.yaw = math.remainder(self.yaw, math.tau)
