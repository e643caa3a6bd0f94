"""A tree of bounding boxes, which finds the simplices near each of many points or boxes."""

import numpy as np

from bernbench.numerics.arithmetic import Array, Floats

_CHUNK = 4096
"""This many boxes descend the tree together."""


class BoxTree:
    """Each level halves the groups of simplices across their longest side.

    So the tree's depth is the logarithm of their number, however they are graded.
    """

    def __init__(self, corners: Floats) -> None:
        """``corners`` has the shape (simplices, vertices, d)."""
        low, high = bounding_boxes(corners)
        self.members = _halved_repeatedly(low + high)
        low, high = low[:, self.members], high[:, self.members]
        is_repeat = np.ones(len(self.members), dtype=bool)
        is_repeat[np.unique(self.members, return_index=True)[1]] = False
        low[:, is_repeat], high[:, is_repeat] = np.inf, -np.inf
        self.levels = [(low, high)]
        while low.shape[1] > 1:
            low = np.minimum(low[:, ::2], low[:, 1::2])
            high = np.maximum(high[:, ::2], high[:, 1::2])
            self.levels.insert(0, (low, high))

    def near(self, corners: Floats, distance: Floats | float = 0.0) -> tuple[Array, Array]:
        """The pairs of a given simplex and one of the tree's whose boxes are within ``distance``.

        ``corners`` (count, vertices, d) may have a single vertex. The pairs are in their order.
        """
        low, high = bounding_boxes(corners)
        reach = np.broadcast_to(distance, len(corners))
        starts = range(0, len(corners), _CHUNK)
        found = [self._descend(low, high, reach, start) for start in starts]
        given, leaves = np.hstack([np.zeros((2, 0), dtype=int), *found])
        return given, self.members[leaves]

    def _descend(self, low: Floats, high: Floats, reach: Floats, start: int) -> Array:
        given = np.arange(start, min(start + _CHUNK, len(reach)))
        nodes = np.zeros(len(given), dtype=int)
        for depth, (node_low, node_high) in enumerate(self.levels):
            if depth:
                given, nodes = given.repeat(2), (2 * nodes).repeat(2)
                nodes[1::2] += 1
            below = node_low.take(nodes, axis=1) - high.take(given, axis=1)
            above = low.take(given, axis=1) - node_high.take(nodes, axis=1)
            gaps = np.maximum(below, above).clip(min=0)
            is_near = np.sqrt(np.einsum("dp,dp->p", gaps, gaps)) <= reach[given]
            given, nodes = given[is_near], nodes[is_near]
        return np.array([given, nodes])


def bounding_boxes(corners: Floats) -> tuple[Floats, Floats]:
    """The least and the greatest coordinates of each simplex, both with the shape (d, count)."""
    by_vertex = np.ascontiguousarray(corners.transpose(1, 2, 0))
    return by_vertex.min(axis=0), by_vertex.max(axis=0)


def _halved_repeatedly(centres: Floats) -> Array:
    """An order of points (d, count) in which each half, quarter and so on lies close together.

    Some come twice, to make their number a power of two.
    """
    dimension, count = centres.shape
    depth = (count - 1).bit_length()
    order = (np.arange(2**depth) * count) >> depth
    for level in range(depth - 1):
        groups = centres.take(order, axis=1).reshape(dimension, 2**level, -1)
        along = groups[np.ptp(groups, axis=2).argmax(axis=0), np.arange(2**level)]
        halves = along.argpartition(along.shape[1] // 2, axis=1)
        order = np.take_along_axis(order.reshape(along.shape), halves, axis=1).ravel()
    return order
