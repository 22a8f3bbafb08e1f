"""Sorts images into groups of look-alikes."""

import dataclasses

import numpy as np

from toor_tf.frozen.solver.neighbours import centred, smoothed
from toor_tf.frozen.solver.vectors import map_rows, one_hot, sample, unit_rows

NO_GROUP = -1

_SAMPLE = 2000  # Images that are clustered. The time grows with its square.
_REACH = 0.75
_COUNTS = (2, 3, 4, 5, 6, 7, 8, 12, 16, 24, 32, 45, 60)
_IMAGES_PER_GROUP = 10
_TIE = 0.03  # Between silhouettes this close the finer grouping wins: a mixed group can't be given a name.
_LEAST_SILHOUETTE = 0.02
# Under this silhouette no grouping stands out. The images are then cut into groups of about a screenful.
_CLEAR_SILHOUETTE, _USUAL_SIZE, _MOST_UNCLEAR = 0.5, 40, 32


@dataclasses.dataclass(frozen=True)
class Groups:
    group: np.ndarray  # For each image: 0 for the largest group and so on, or NO_GROUP.
    typicality: np.ndarray  # The cosine to the group's centre.

    @property
    def sizes(self) -> np.ndarray:
        return np.bincount(self.group[self.group != NO_GROUP])

    def members(self, group: int) -> np.ndarray:
        """Their indices, the most typical first."""
        indices = np.flatnonzero(self.group == group)
        return indices[np.argsort(-self.typicality[indices], kind="stable")]

    def all_members(self) -> list[np.ndarray]:
        """The members of each group, the largest group first."""
        return [self.members(group) for group in range(len(self.sizes))]

    def among(self, chosen: np.ndarray) -> "Groups":
        """The groups of the images that the mask picks, numbered by size again."""
        group = np.full(len(chosen), NO_GROUP)
        by_size = np.argsort(-np.bincount(self.group[chosen]), kind="stable")
        group[chosen] = np.argsort(by_size)[self.group[chosen]]
        return Groups(group, self.typicality)


def find_groups(features: np.ndarray, seed: int = 0) -> Groups:
    """Ward's clustering of a sample of the images. The others join the group with the nearest centre."""
    if not len(features):
        return Groups(np.zeros(0, int), np.zeros(0, np.float32))
    chosen = sample(np.arange(len(features)), _SAMPLE, seed)
    centre = features[chosen].mean(0, dtype=np.float32)
    points = centred(features[chosen], centre)
    clusters = _cluster(smoothed(points, _REACH))
    centres = unit_rows(one_hot(clusters, clusters.max() + 1).T @ points)
    cosines = map_rows(lambda rows: centred(rows, centre) @ centres.T, features)
    group = cosines.argmax(1)
    group[chosen] = clusters
    return Groups(group, cosines[np.arange(len(group)), group]).among(np.ones(len(group), bool))


def _silhouette(distances: np.ndarray, clusters: np.ndarray) -> float:
    """Rousseeuw's mean silhouette. scikit-learn's would take a second to import, and as long to run."""
    members = one_hot(clusters, clusters.max() + 1)
    totals, sizes = distances @ members, members.sum(0)
    inside = (totals * members).sum(1) / (sizes[clusters] - 1).clip(1)
    outside = np.where(members, np.inf, totals / sizes).min(1)
    return float(
        np.mean((outside - inside) / np.maximum(inside, outside).clip(1e-12) * (sizes[clusters] > 1))
    )


def _cluster(points: np.ndarray) -> np.ndarray:
    """The grouping that fits best if one stands out, and otherwise a fine one."""
    from scipy.cluster import hierarchy  # Slow to import, and not needed once the index is cached.
    from scipy.spatial import distance

    counts = [count for count in _COUNTS if count * _IMAGES_PER_GROUP <= len(points)]
    single = np.zeros(len(points), int)
    if not counts:
        return single
    distances = np.sqrt((2 - 2 * points @ points.T).clip(0))
    np.fill_diagonal(distances, 0)
    tree = hierarchy.linkage(distance.squareform(distances, checks=False), "ward")
    cuts = {count: hierarchy.fcluster(tree, count, "maxclust") - 1 for count in counts}
    fits = {count: _silhouette(distances, cut) for count, cut in cuts.items() if cut.any()}
    if (best := max(fits.values(), default=0)) < _LEAST_SILHOUETTE:
        return single
    if best < _CLEAR_SILHOUETTE:
        most = np.clip(len(points) / _USUAL_SIZE, min(fits), _MOST_UNCLEAR)
        return cuts[max(count for count in fits if count <= most)]
    return cuts[max(count for count, fit in fits.items() if fit >= best - _TIE)]
