"""Hungarian matching of true and found objects by their distance in BEV."""

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

MATCH_DISTANCE = 2.0


def distances_between(first: ArrayLike, second: ArrayLike) -> NDArray[np.float64]:
    """(N, 2) and (M, 2) positions -> (N, M) distances."""
    a, b = np.asarray(first, np.float64), np.asarray(second, np.float64)
    if not len(a) or not len(b):
        return np.zeros((len(a), len(b)))
    return cdist(a, b)


def nearest_pairs(
    distances: NDArray[np.float64], reach: float | NDArray[np.float64]
) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Rows and columns of the most pairs within `reach`, and among those the nearest."""
    allowed = distances <= reach
    forbidden = distances[allowed].sum() + 1
    rows, columns = linear_sum_assignment(np.where(allowed, distances, forbidden))
    keep = allowed[rows, columns]
    return rows[keep], columns[keep]
