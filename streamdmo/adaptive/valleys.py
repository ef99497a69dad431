"""Line searches along many variables at once."""

import numpy as np

from ..arrays import Indices, Matrix, Vector

VALLEYS = 3  # that are followed along each variable
WALL = 1e9  # the height of a point that is of no use
LEAST_DEPTH = 1e-5  # from its sides to its floor, as a share of the front's extent: a shallower valley is done with


class Valleys:
    """The lowest few along each variable, each as three points of which the middle one is the lowest."""

    def __init__(self, x: Matrix, y: Matrix) -> None:
        x, y = np.pad(x, ((0, 0), (1, 1)), "edge"), np.pad(y, ((0, 0), (1, 1)), "edge")
        floors = np.where((y[:, 1:-1] <= y[:, :-2]) & (y[:, 1:-1] <= y[:, 2:]), y[:, 1:-1], np.inf)
        lowest, each = np.argsort(floors)[:, :VALLEYS], np.arange(len(x))[:, None]
        around = each[:, :, None], lowest[:, :, None] + np.arange(3)
        self._x, self._y = x[around].reshape(-1, 3), y[around].reshape(-1, 3)
        self.found: Indices = np.flatnonzero(floors[each, lowest] < WALL)  # a variable may have fewer

    def _lowest(self) -> Indices:
        return np.asarray(self._y[:, 1].reshape(-1, VALLEYS).argmin(axis=1) + np.arange(0, len(self._y), VALLEYS))

    def floors(self) -> tuple[Vector, Vector]:
        return self._x[self._lowest(), 1], self._y[self._lowest(), 1]

    def deepest(self) -> Indices:
        """Each variable's lowest, if its sides are still steep."""
        x, y = self._x[rows := self._lowest()], self._y[rows]
        depth = np.where(y < WALL, y, y[:, 1:2]).max(axis=1) - y[:, 1]
        return np.asarray(rows[(depth > LEAST_DEPTH) & (x[:, 2] - x[:, 0] > 2 * np.spacing(np.abs(x[:, 1])))])

    def probes(self, rows: Indices, golden: bool) -> Vector:
        """The vertex of the parabola through each valley's points, or else the golden section of its wider side."""
        x, y = self._x[rows], self._y[rows]
        left, right = x[:, 0] - x[:, 1], x[:, 2] - x[:, 1]
        rise_left, rise_right = (y[:, 0] - y[:, 1]) * right, (y[:, 2] - y[:, 1]) * left
        vertex = (rise_left * right - rise_right * left) / (rise_left - rise_right) / 2
        usable = (np.abs(vertex) > 0.01 * (right - left)) & (y.max(axis=1) < WALL) & (not golden)
        return np.asarray(x[:, 1] + np.where(usable, vertex, 0.382 * np.where(right > -left, right, left)))

    def narrow(self, rows: Indices, x: Vector, y: Vector) -> None:
        side, lower = np.where(x < self._x[rows, 1], 0, 2), y < self._y[rows, 1]
        for points, new in ((self._x, x), (self._y, y)):
            middle = points[rows, 1]
            points[rows, np.where(lower, 2 - side, side)] = np.where(lower, middle, new)
            points[rows, 1] = np.where(lower, new, middle)
