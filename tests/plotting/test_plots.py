import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr

from mesolib import io, plotting


@pytest.fixture
def ax():
    figure, ax = plotting.subplots()
    yield ax
    plt.close(figure)


def test_a_field_keeps_its_colour_and_axes_carry_units(ax):
    coords = {"field": io.coordinate("field", [7, 3]), "depth": io.coordinate("depth", [0.2, 0.8])}
    plotting.lines(ax, io.label(xr.DataArray([[1, 2], [3, 4]], coords), "percent", "signal change"))
    assert [line.get_color() for line in ax.lines] == [plotting.field_colour(7), plotting.field_colour(3)]
    assert list(ax.lines[1].get_ydata()) == [3, 4]
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("cortical depth", "signal change (%)")


def test_an_image_has_true_aspect_and_a_true_scale_bar(ax):
    shown = plotting.image(ax, io.volume(np.arange(200.0).reshape(20, 10, 1) - 20, (0.5, 2, 1)), signed=True)
    assert shown.get_extent() == [-0.25, 9.75, -1, 19] and ax.get_aspect() == 1
    assert sum(shown.get_clim()) == 0
    assert ax.texts[0].get_text() == "2 mm" and np.ptp(ax.lines[0].get_xdata()) == pytest.approx(2 / 10)
