"""DBSCAN: clusters as connected regions of dense points."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from nscolang.diagnostics import error
from nscolang.ir.functions import Floats, Ints

NOISE = -1
_MOST_PAIRS = 10**8


def usual_radius(points: Floats, neighbours: int) -> float:
    """Twice the median distance within which a point has its neighbours."""
    reach, _ = KDTree(points).query(points, [min(neighbours, len(points))])
    return 2 * float(np.median(reach))


def dbscan(points: Floats, radius: float, neighbours: int) -> Ints:
    """Each point's cluster from 0, or `NOISE`. A point counts among its own neighbours."""
    tree = KDTree(points)
    counts = tree.query_ball_point(points, radius, return_length=True)
    labels, is_core = np.full(len(points), NOISE), counts >= neighbours
    if not is_core.any():
        return labels
    if (total := counts[is_core].sum() // 2) > _MOST_PAIRS:
        message = f"DBSCAN would hold {total:,} pairs of points within the radius {radius:.3g}"
        raise error(message, hint="give a smaller `radius`, or use `fcm`")
    cores = KDTree(points[is_core])
    pairs = cores.query_pairs(radius, output_type="ndarray")
    links = sp.coo_array((np.ones(len(pairs), bool), pairs.T), shape=(cores.n, cores.n))
    _, regions = connected_components(links, directed=False)
    distances, nearest = cores.query(points)
    return np.where(distances <= radius, regions[nearest], labels)
