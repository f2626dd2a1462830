"""Laying a graph of surface points flat, as rigidly as possible. Points of a plane are complex numbers here."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph, linalg

_ROUNDS = 40
_SETTLED = 1e-3  # mm; a round that moves no point further is the last
_SEAM = 10.0  # mm; neighbours that two paths from the centre put further apart have been reached round a loop


@dataclass(frozen=True)
class _Edges:
    """Each edge in both directions, as seen in the tangent plane of its `tail`."""

    tail: np.ndarray
    head: np.ndarray
    step: np.ndarray
    turn: np.ndarray  # carries a direction in the head's tangent plane into the tail's
    size: int

    def matrix(self, weights: np.ndarray) -> sparse.csr_array:
        return sparse.csr_array((weights, (self.tail, self.head)), shape=(self.size, self.size))

    def total(self, values: np.ndarray) -> np.ndarray:
        """Sum over the edges that leave each point."""
        return np.bincount(self.tail, values.real, self.size) + 1j * np.bincount(self.tail, values.imag, self.size)

    def where(self, keep: np.ndarray) -> "_Edges":
        return _Edges(self.tail[keep], self.head[keep], self.step[keep], self.turn[keep], self.size)


def unroll(
    points: np.ndarray, normals: np.ndarray, pairs: np.ndarray, centre: np.ndarray, reach: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Flat position, ratio of areas and largest relative change of length at each point; NaN beyond `reach`.

    `pairs` lists neighbouring points, once each, and `centre` the points at the middle of the patch. There the
    real axis follows the first axis of `points`, or the second if the surface faces along the first.
    """
    length = np.linalg.norm(points[pairs[0]] - points[pairs[1]], axis=1) + 1e-9
    graph = sparse.csr_array((length, tuple(pairs.astype(np.int32))), shape=(len(points),) * 2)
    distance, parent, _ = csgraph.dijkstra(
        graph, directed=False, indices=centre, limit=reach, min_only=True, return_predecessors=True
    )
    used = np.flatnonzero(np.isfinite(distance))
    row = np.full(len(points), -1)
    row[used] = np.arange(used.size)
    pairs = row[pairs][:, (row[pairs] >= 0).all(axis=0)]
    points, normals, centre = points[used], normals[used], row[centre]

    frames = _frames(normals, normals[centre].mean(axis=0))
    tail, head = np.hstack([pairs, pairs[::-1]])
    edges = _Edges(tail, head, *_connect(points, normals, frames, tail, head), used.size)
    parent = np.where(parent[used] >= 0, row[np.maximum(parent[used], 0)], np.arange(used.size))
    rough = _along_paths(parent, *_connect(points, normals, frames, parent, np.arange(used.size)))
    edges = edges.where(np.abs(rough[edges.head] - rough[edges.tail]) < _SEAM)
    flat = _relax(edges, centre)

    results = np.full(row.size, np.nan, complex), np.full(row.size, np.nan), np.full(row.size, np.nan)
    for result, values in zip(results, (flat, *_distortion(edges, flat)), strict=True):
        result[used] = values
    return results


def _frames(normals: np.ndarray, central: np.ndarray) -> np.ndarray:
    """Two tangents at each point, as the real and imaginary part of one vector."""
    axis = int(abs(central[0]) > 0.9)
    guide = np.eye(3)[np.where(np.abs(normals[:, axis]) < 0.99, axis, 1 - axis)]
    first = guide - normals * np.sum(guide * normals, axis=1, keepdims=True)
    first /= np.linalg.norm(first, axis=1, keepdims=True)
    return first + 1j * np.cross(normals, first)


def _connect(
    points: np.ndarray, normals: np.ndarray, frames: np.ndarray, tail: np.ndarray, head: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """`step` and `turn` of edges. Chords are laid into the plane midway between the two tangent planes."""
    between = normals[tail] + normals[head]
    between /= np.linalg.norm(between, axis=1, keepdims=True)
    chord = points[head] - points[tail]
    lift = np.sum(chord * normals[tail], axis=1) / np.sum(between * normals[tail], axis=1)
    turn = np.sum(frames[tail] * frames[head].conj(), axis=1)
    return np.sum((chord - lift[:, None] * between) * frames[tail], axis=1), turn / np.abs(turn)


def _along_paths(parent: np.ndarray, step: np.ndarray, turn: np.ndarray) -> np.ndarray:
    """Flat positions from unrolling each shortest path alone, by doubling the stretch of it that is summed."""
    while np.any(parent != parent[parent]):
        step, turn, parent = step[parent] + turn[parent] * step, turn[parent] * turn, parent[parent]
    return step


def _relax(edges: _Edges, centre: np.ndarray) -> np.ndarray:
    """Alternate between the best rotation of each neighbourhood and the positions that best fit the rotated edges."""
    pinned = np.zeros(edges.size)
    pinned[centre] = 1
    degree = sparse.diags_array(np.bincount(edges.tail, minlength=edges.size) + pinned + 1e-12)

    def factorise(weights: np.ndarray) -> linalg.SuperLU:
        system = (degree - edges.matrix(weights)).tocsc()
        return linalg.splu(system, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})

    rotation = factorise(edges.turn.conj()).solve(pinned.astype(complex))
    laplacian = factorise(np.ones(edges.tail.size))
    steps = edges.matrix(edges.step) - sparse.diags_array(edges.total(edges.step))
    flat = np.zeros(edges.size, complex)
    for _ in range(_ROUNDS):
        load = steps.T @ np.exp(1j * np.angle(rotation)) / 2
        previous, flat = flat, laplacian.solve(np.column_stack([load.real, load.imag])) @ [1, 1j]
        rotation = (steps @ flat.conj()).conj()
        if np.abs(flat - previous).max() < _SETTLED:
            break
    return flat * np.exp(-1j * np.angle(rotation[centre].sum()))


def _distortion(edges: _Edges, flat: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Fit flat step = a step + b conj(step) around each point; the map's principal stretches are |a| ± |b|."""
    moved = flat[edges.head] - flat[edges.tail]
    spread, skew = edges.total(np.abs(edges.step) ** 2).real, edges.total(edges.step**2)
    along, across = edges.total(moved * edges.step.conj()), edges.total(moved * edges.step)
    determinant = spread**2 - np.abs(skew) ** 2
    determinant[determinant <= 0.01 * spread**2] = np.nan  # neighbours on one line span no area
    a = np.abs(along * spread - across * skew.conj()) / determinant
    b = np.abs(across * spread - along * skew) / determinant
    return a**2 - b**2, np.abs(a - 1) + b
