"""An object's class, by a vote of its detections."""

import math

MEMORY = 3.0  # s
LEAD = 1.5  # by which another class must outvote the present one, so that a tie never flickers


class ClassVote:
    """Each detection votes with its score, and old votes fade."""

    def __init__(self, label: str, score: float) -> None:
        self.label = label
        self._votes = {label: score}

    def observe(self, label: str, score: float, dt: float) -> None:
        """Take a detection that comes `dt` seconds after the last."""
        kept = math.exp(-dt / MEMORY)
        votes = self._votes = {name: kept * vote for name, vote in self._votes.items()}
        votes[label] = votes.get(label, 0.0) + score
        if votes[label] > LEAD * votes[self.label]:
            self.label = label
