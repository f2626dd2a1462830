"""The stress of pressing a folded cortex flat, carried back to the folded shape."""

import numpy as np

from ._gyrus import cell_areas
from ._material import IDENTITY, Material, cofactor, determinant, product
from ._mesh import WHITE, Mesh
from ._solid import ConvergenceError, Solid


def flatten(mesh: Mesh, bulk_ratio: float, gap: float) -> tuple[np.ndarray, np.ndarray]:
    """Hold the pial and white surfaces on two parallel lines, along which they slide freely.

    The lines are ``gap`` mean thicknesses apart. The cut ends stay upright, as the cortex beyond would keep them, and
    bear no net force. Returns the flat position of the cortex's vertices, and the Cauchy stress over the shear modulus,
    (2, 2, element, quadrature point), turned back to the folded orientation.
    """
    points = mesh.points[: mesh.grid.size]
    solid = Solid(points, mesh.triangles[mesh.layer != WHITE])
    held = np.zeros(solid.nodes.shape, bool)
    held[1, solid.nodes_along(mesh.grid[0])] = held[1, solid.nodes_along(mesh.grid[-1])] = True
    held[0, solid.nodes_along(mesh.grid[:, 0])] = held[0, solid.nodes_along(mesh.grid[:, -1])] = True

    # An elastic state does not depend on the path to it, so start from a flat grid that keeps the cells' areas.
    areas = cell_areas(points[mesh.grid])
    height = gap * areas.sum() / mesh.arc[-1]
    x = np.append(0, np.cumsum(areas.sum(axis=0))) / height
    above = np.pad(np.cumsum(areas, axis=0), [(1, 0), (1, 1)])
    above = above[:, 1:] + above[:, :-1]
    y = height * (1 - above / above[-1])
    state = solid.at_nodes(np.reshape(np.broadcast_arrays(x, y), (2, -1))) - solid.nodes, solid.pressure_basis.zeros()
    material = Material(np.ones(1), np.array([bulk_ratio]))
    try:
        state = solid.solve(material, state, held)
    except ConvergenceError as error:
        raise ConvergenceError(
            "flattening the cortex did not converge; use a smoother outline, or leave the stiffening out"
        ) from error

    gradient, pressure = solid.fields(state)
    rotation = gradient + cofactor(gradient)  # the polar decomposition of a 2 × 2 matrix, up to scale
    rotation /= np.sqrt(determinant(rotation))
    cauchy = product(material.stress(gradient, pressure), gradient.swapaxes(0, 1)) / determinant(gradient)
    # The ends were held at the length that keeps the volume, which leaves the level of the pressure open.
    cauchy -= IDENTITY * np.average(cauchy[0, 0], weights=solid.basis.dx * determinant(gradient))
    return (solid.nodes + state[0]).T[: len(points)], product(product(rotation.swapaxes(0, 1), cauchy), rotation)


def shear_part(stress: np.ndarray) -> np.ndarray:
    """What remains of a stress without its in-plane mean: the part that the shear modulus carries."""
    return stress - IDENTITY * np.trace(stress) / 2
