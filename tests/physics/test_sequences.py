import numpy as np
import pytest
import xarray as xr

from mesolib.physics import bloch, kspace, sequences

GRID = kspace.Grid(80, 10)


@pytest.mark.parametrize("size", [6, 7, 8])
def test_echo_planar_visits_each_grid_point_once_and_the_centre_at_te(size):
    grid = kspace.Grid(10 * size, 10)
    path = sequences.trajectory(sequences.echo_planar(grid, te=15))
    path = path.isel(t=path.sampled.values)
    index = np.c_[path.kx, path.ky] * 10 * size
    np.testing.assert_allclose(index, index.round(), atol=1e-9)
    span = range(-(size // 2), size - size // 2)
    assert sorted(map(tuple, index.round())) == [(i, j) for i in span for j in span]
    assert float(np.hypot(path.kx, path.ky).idxmin()) == pytest.approx(1 + 15)
    np.testing.assert_allclose(path.kz, 0, atol=1e-12)


@pytest.mark.parametrize(("build", "amplitude"), [(sequences.gradient_echo, 0.5), (sequences.spin_echo, 1)])
def test_spins_under_the_gradients_give_the_analytic_k_space_line(build, amplitude):
    ky = GRID.wavenumbers("y").values[5]
    sequence = build(GRID, ky, te=14)
    nodes, weights = np.polynomial.legendre.leggauss(12)
    x, y = xr.DataArray(7 + 11 * nodes, dims="x"), xr.DataArray(-5 + 8 * nodes, dims="y")
    spins = bloch.simulate(sequence, position=(x, y, 0)).transverse.isel(t=sequence.sampled.values)
    received = (spins * np.outer(11 * weights, 8 * weights)).sum(["x", "y"])
    line = kspace.sample([(-4, -13), (18, -13), (18, 3), (-4, 3)], [[0, 1, 2, 3]], [1], GRID).sel(ky=ky)
    np.testing.assert_allclose(received, 1j * amplitude * line, atol=1e-6)
    path = sequences.trajectory(sequence).isel(t=sequence.sampled.values)
    np.testing.assert_allclose(np.c_[path.kx, path.ky - ky], np.c_[line.kx, np.zeros(8)], atol=1e-12)


def test_only_the_spin_echo_undoes_an_offset_at_te():
    def phase(build):
        spin = bloch.simulate(build(GRID, 0, te=14), offset=10).transverse.sel(t=15, method="nearest", tolerance=1e-6)
        return np.angle(spin.item() / 1j)

    assert phase(sequences.gradient_echo) == pytest.approx(-2 * np.pi * 10 * 0.014, abs=2e-3)
    assert phase(sequences.spin_echo) == pytest.approx(0, abs=5e-3)


def test_slice_has_the_thickness_asked_for():
    z = xr.DataArray([0, 1.5, 4], dims="z")
    spins = bloch.simulate(sequences.gradient_echo(GRID, 0, 10, flip=5, thickness=3), position=(0, 0, z))
    np.testing.assert_allclose(abs(spins.transverse[-1]) / np.sin(np.deg2rad(5)), [1, 0.5, 0], atol=0.01)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sequences.spin_echo(GRID, 0, te=5), "no room"),
        (lambda: sequences.wait(0), "positive"),
        (lambda: sequences.wait(1, gw=1), "no channel"),
        (lambda: sequences.pulse(90, 1, steps=3), "even"),
    ],
)
def test_impossible_sequences_are_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()
