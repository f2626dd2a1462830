"""Static equilibrium of a plane body, discretised by scikit-fem.

Displacement is quadratic with a cubic bubble and pressure is linear and discontinuous (Crouzeix and Raviart 1973).
The pair does not lock, and lets the pressure jump at the edge of a swollen region. The change of volume that a
linear pressure cannot see meets a modulus of ten times the shear modulus: too soft to lock, but enough to keep
elements under strong tension from turning inside out.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
import skfem
from scipy import sparse
from scipy.sparse.linalg import splu

from ._material import IDENTITY, Material, cofactor, determinant

_TOLERANCE = 1e-7  # of the last correction, relative to the displacement
_UNSEEN = 10.0  # modulus against the unseen change of volume, over the shear modulus
_ITERATIONS = 40
_FACTORISATIONS = 16

State = tuple[np.ndarray, np.ndarray]  # displacement (2, node) and pressure coefficients
Step = Callable[[np.ndarray, np.ndarray], State]


class ConvergenceError(ValueError):
    """No equilibrium was found."""


@skfem.LinearForm
def _weighted(test: skfem.DiscreteField, given: dict) -> np.ndarray:
    return test * given["weight"]


@skfem.LinearForm
def _divergence(test: skfem.DiscreteField, given: dict) -> np.ndarray:
    return test.grad[0] * given["flux"][0] + test.grad[1] * given["flux"][1]


@skfem.BilinearForm
def _stiffness(trial: skfem.DiscreteField, test: skfem.DiscreteField, given: dict) -> np.ndarray:
    return np.einsum("j...,jl...,l...->...", test.grad, given["tangent"], trial.grad)


@skfem.BilinearForm
def _dilation(trial: skfem.DiscreteField, test: skfem.DiscreteField, given: dict) -> np.ndarray:
    return test * (trial.grad[0] * given["flux"][0] + trial.grad[1] * given["flux"][1])


@skfem.BilinearForm
def _mass(trial: skfem.DiscreteField, test: skfem.DiscreteField, given: dict) -> np.ndarray:
    return trial * test * given["weight"]


class Solid:
    """A triangulated body.

    Nodes are the vertices, then the edges' midpoints, then one bubble for each triangle. A bubble's coefficient is not
    a value at a point but an addition to the quadratic field, so it is zero for a linear field such as position.
    """

    def __init__(self, points: np.ndarray, triangles: np.ndarray) -> None:
        self.mesh = skfem.MeshTri(np.ascontiguousarray(points.T), np.ascontiguousarray(triangles.T))
        self.basis = skfem.Basis(self.mesh, skfem.ElementTriCCR(), intorder=4)
        self.pressure_basis = self.basis.with_element(skfem.ElementTriP1DG())
        self.nodes = self.at_nodes(self.mesh.p)
        self._slopes = np.array([function[0].grad for function in self.basis.basis])
        self._shapes = np.array([np.asarray(function[0]) for function in self.pressure_basis.basis])
        shapes, weights = self._shapes[:, 0], self.basis.W
        self._unseen = np.eye(len(weights)) - (shapes * weights).T @ np.linalg.solve(
            shapes * weights @ shapes.T, shapes
        )

    def at_nodes(self, values: np.ndarray) -> np.ndarray:
        """Extend values at the vertices (..., vertex) linearly to every node."""
        bubbles = np.zeros((*values.shape[:-1], self.mesh.nelements))
        return np.concatenate([values, values[..., self.mesh.facets].mean(axis=-2), bubbles], axis=-1)

    def nodes_along(self, vertices: np.ndarray) -> np.ndarray:
        """The nodes on a chain of vertices that edges join, in order."""
        count = int(self.mesh.nvertices)
        keys = self.mesh.facets.astype(np.int64).T @ [count, 1]
        wanted = np.sort(np.column_stack([vertices[:-1], vertices[1:]])) @ [count, 1]
        order = np.argsort(keys)
        middles = count + order[np.searchsorted(keys, wanted, sorter=order)]
        return np.append(np.column_stack([vertices[:-1], middles]), vertices[-1])

    def at_rest(self) -> State:
        return np.zeros_like(self.nodes), self.pressure_basis.zeros()

    def fields(self, state: State) -> tuple[np.ndarray, np.ndarray]:
        """Deformation gradient and mean stress at the quadrature points."""
        displacement, pressure = state
        return (
            IDENTITY + np.einsum("ine,njeq->ijeq", displacement[:, self.basis.element_dofs], self._slopes),
            np.einsum("ne,neq->eq", pressure[self.pressure_basis.element_dofs], self._shapes),
        )

    def linearise(self, material: Material, state: State, held: np.ndarray) -> Step:
        """Factorise the tangent; the result turns residuals into a correction. ``held`` is boolean, (2, node)."""
        gradient, pressure = self.fields(state)
        modulus, slope = _UNSEEN * material.shear / material.volume, cofactor(gradient)
        tangent = material.tangent(gradient, self._stabilised(material, gradient, pressure))
        tangent += modulus * slope[:, :, None, None] * slope
        xx, xy, yy = (_stiffness.assemble(self.basis, tangent=tangent[i, :, k]) for i, k in [(0, 0), (0, 1), (1, 1)])
        rows = [_dilation.assemble(self.basis, self.pressure_basis, flux=row) for row in slope]
        dilation = sparse.hstack(rows).tocsr()
        # The pressure is local to each element, so it is eliminated exactly and the system stays definite.
        rigidity, seen = (
            _mass.elemental(self.pressure_basis, weight=np.ones_like(pressure) / each).inverse().tocsr()
            for each in (material.bulk / material.volume, modulus)
        )
        matrix = sparse.bmat([[xx, xy], [xy.T, yy]]) + dilation.T @ (rigidity - seen) @ dilation
        free = np.flatnonzero(~held)
        try:
            factors = splu(matrix.tocsr()[free][:, free].tocsc(), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
        except RuntimeError as error:
            raise ConvergenceError("the solve did not converge: the tissue lost its stiffness") from error
        return partial(_correction, factors.solve, dilation, rigidity, free)

    def solve(self, material: Material, state: State, held: np.ndarray, step: Step | None = None) -> State:
        """Newton's method from ``state``, whose ``held`` displacements stay as they are.

        A factorisation (``step``, if given, is the first) is kept for as long as it shrinks the corrections fast.
        """
        fields, previous, factorisations = self.fields(state), np.inf, 0
        floor = 1e-5 * np.ptp(self.nodes)  # lets a body that does not move converge
        for _ in range(_ITERATIONS):
            if step is None:
                factorisations += 1
                if factorisations > _FACTORISATIONS:
                    break
                step, previous = self.linearise(material, state, held), np.inf
            move, press = step(*self._residuals(material, *fields))
            size = np.abs(move).max()
            if size > previous:
                step = None
                continue
            for fraction in 0.5 ** np.arange(8):
                trial = state[0] + fraction * move, state[1] + fraction * press
                trial_fields = self.fields(trial)
                if (determinant(trial_fields[0]) > 0.3 * determinant(fields[0])).all():
                    break
            else:
                break
            state, fields = trial, trial_fields
            if size < _TOLERANCE * max(np.abs(state[0]).max(), floor):
                return state
            if fraction < 1 or size > 0.5 * previous:
                step = None
            previous = size
        raise ConvergenceError("the solve did not converge")

    def _stabilised(self, material: Material, gradient: np.ndarray, pressure: np.ndarray) -> np.ndarray:
        return pressure + _UNSEEN * material.shear / material.volume * (determinant(gradient) @ self._unseen)

    def _residuals(self, material: Material, gradient: np.ndarray, pressure: np.ndarray) -> tuple[np.ndarray, ...]:
        stress = material.stress(gradient, self._stabilised(material, gradient, pressure))
        force = [_divergence.assemble(self.basis, flux=row) for row in stress]
        excess = determinant(gradient) - material.volume * (1 + pressure / material.bulk)
        return np.concatenate(force), _weighted.assemble(self.pressure_basis, weight=excess)


def _correction(
    solve: Callable[[np.ndarray], np.ndarray],
    dilation: sparse.csr_matrix,
    rigidity: sparse.csr_matrix,
    free: np.ndarray,
    force: np.ndarray,
    excess: np.ndarray,
) -> State:
    move = np.zeros_like(force)
    move[free] = -solve((force + dilation.T @ (rigidity @ excess))[free])
    return move.reshape(2, -1), rigidity @ (dilation @ move + excess)
