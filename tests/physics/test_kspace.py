import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import spatial, special

from mesolib.physics import kspace

GRID = kspace.Grid((16, 10.5), (0.5, 0.7), centre=(1, -2))
KX, KY = GRID.wavenumbers("x"), GRID.wavenumbers("y")


def rectangle(width, height, x=0.0, y=0.0):
    return np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)]) * (width / 2, height / 2) + (x, y)


def rectangle_transform(width, height, x=0.0, y=0.0):
    sincs = np.outer(np.sinc(KX * width), np.sinc(KY * height))
    return width * height * sincs * np.exp(-2j * np.pi * (KX * x + KY * y))


@pytest.mark.parametrize("corners", [[0, 1, 2, 3], [3, 2, 1, 0]])
def test_rectangle_is_a_product_of_sincs_in_either_winding(corners):
    signal = kspace.sample(rectangle(3.1, 2.3, 0.4, -1.2), [corners], [2.0], GRID)
    np.testing.assert_allclose(signal, 2 * rectangle_transform(3.1, 2.3, 0.4, -1.2), atol=1e-12)


def test_concave_cell_and_mixed_corner_counts():
    points = [(0, 0), (2, 0), (2, 1), (1, 1), (1, 2), (0, 2), (2, 2)]
    signal = kspace.sample(points, [[0, 1, 2, 3, 4, 5], [3, 2, 6], [3, 4, 6]], [1, 3j, 3j], GRID)
    expected = rectangle_transform(2, 2, 1, 1) + (3j - 1) * rectangle_transform(1, 1, 1.5, 1.5)
    np.testing.assert_allclose(signal, expected, atol=1e-12)


def test_polygon_tends_to_the_disc_at_second_order():
    k = np.hypot(KX, KY).values + 1e-30
    errors = []
    for sides in (128, 256):
        angle = np.linspace(0, 2 * np.pi, sides, endpoint=False)
        signal = kspace.sample(3 * np.c_[np.cos(angle), np.sin(angle)], [range(sides)], [1], GRID)
        errors.append(float(abs(signal - 3 * special.j1(6 * np.pi * k) / k).max()))
    assert errors[0] / errors[1] == pytest.approx(4, rel=0.01)


@settings(max_examples=15, deadline=None)
@given(seed=st.integers(0, 999), shift=st.sampled_from([1e-6, 1e-3, 0.7]))
def test_shift_theorem_holds_down_to_a_nanometre(seed, shift):
    rng = np.random.default_rng(seed)
    points = rng.uniform(-3, 3, (20, 2))
    cells = spatial.Delaunay(points).simplices
    values = rng.uniform(size=len(cells))
    still, moved = (kspace.sample(points + (s, -2 * s), cells, values, GRID) for s in (0, shift))
    change = still * (np.exp(-2j * np.pi * shift * (KX - 2 * KY)) - 1)
    np.testing.assert_allclose(moved - still, change, atol=1e-6 * float(abs(change).max()))


def test_any_triangulation_of_a_rectangle_gives_the_rectangle():
    points = np.vstack([rectangle(4, 2), np.random.default_rng(0).uniform(-1, 1, (40, 2))])
    cells = spatial.Delaunay(points).simplices
    signal = kspace.sample(points, cells, np.ones(len(cells)), GRID)
    np.testing.assert_allclose(signal, rectangle_transform(4, 2), atol=1e-12)


def test_contrasts_keep_their_labels_and_units():
    values = xr.DataArray([[1.0], [5.0]], coords={"te": [10, 20], "cell": [7]}, attrs={"units": "%"})
    signal = kspace.sample(rectangle(3, 2), [[0, 1, 2, 3]], values, GRID)
    np.testing.assert_allclose(signal.sel(te=20), 5 * rectangle_transform(3, 2), atol=1e-12)
    image = kspace.reconstruct(signal.transpose("ky", "te", "kx"), GRID)
    assert (image.dims, image.units, image.x.units) == (("te", "x", "y"), "%", "mm")
    assert float(image.sel(te=20).real.mean()) == pytest.approx(5 * 6 / (16 * 10.5))
    plain = kspace.sample(rectangle(3, 2), [[0, 1, 2, 3]], [[1.0, 5.0]], GRID)
    np.testing.assert_allclose(plain, signal)


def test_edge_rings_as_the_sine_integral():
    grid = kspace.Grid((201, 1), 1, centre=(30, 0))
    signal = kspace.sample(rectangle(100, 1, x=50), [[0, 1, 2, 3]], [1], grid)
    edge = kspace.reconstruct(signal, grid, upsample=9).real.isel(y=0).sel(x=slice(-5, 5))
    np.testing.assert_allclose(edge, 0.5 + special.sici(np.pi * edge.x.values)[0] / np.pi, atol=4e-3)
    assert float(edge.max()) == pytest.approx(1.0895, abs=4e-3)


def test_skipping_lines_folds_the_image():
    signal = kspace.sample(rectangle(3, 2, 1, -2), [[0, 1, 2, 3]], [1], GRID)
    whole = kspace.reconstruct(signal, GRID)
    folded = kspace.reconstruct(signal.isel(kx=slice(0, None, 2)), GRID)
    np.testing.assert_allclose(folded, (whole + whole.roll(x=16)) / 2, atol=1e-12)


def test_field_of_view_grows_to_whole_voxels():
    np.testing.assert_allclose(kspace.Grid(2.5, 1).positions("x"), [-1, 0, 1])
    assert kspace.Grid(2.1, 0.3).positions("y").size == 7


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: kspace.Grid(10, 0), "voxel_size"),
        (lambda: kspace.sample(np.zeros((4, 3)), [[0, 1, 2]], [1], GRID), "points"),
        (lambda: kspace.sample(rectangle(1, 1), [[0, 1, 4]], [1], GRID), "indices"),
        (lambda: kspace.sample(rectangle(1, 1), [[0, 1, 2]], [1, 2], GRID), "1 cells"),
        (lambda: kspace.sample(rectangle(1, 1), [[0, 1, 2]], [np.nan], GRID), "finite"),
        (lambda: kspace.reconstruct(rectangle_transform(1, 1), kspace.Grid(7, 1)), "this grid"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
