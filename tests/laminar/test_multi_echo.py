import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from mesolib import laminar


@given(st.floats(5, 100), st.floats(1.01, 2), st.booleans())
def test_best_echo_time_is_the_brute_force_maximum(rest, factor, negative):
    active = rest / factor if negative else rest * factor
    te = np.linspace(0, 200, 20001)
    found = te[abs(np.exp(-te / active) - np.exp(-te / rest)).argmax()]
    assert float(laminar.best_echo_time(rest, active)) == pytest.approx(found, abs=0.01)


def test_best_echo_time_of_no_response_is_t2star():
    best = laminar.best_echo_time(xr.DataArray([28.0, np.nan], dims="depth"), 28.0)
    np.testing.assert_allclose(best, [28, np.nan])
    assert best.units == "ms"


def test_response_matches_the_decay_and_a_two_sample_t_test():
    task = xr.DataArray(np.arange(40) % 2, {"time": np.arange(40.0)})
    te = xr.DataArray([10.0, 25, 40], {"te": [10.0, 25, 40]})
    series = 900 * np.exp(-te * (35 - 1.5 * task) / 1000) + np.random.default_rng(0).normal(0, 0.2, (3, 40))
    response = laminar.echo_response(series, task, rest=task == 0, drift=0, prewhiten="none")
    on, off = series[:, 1::2].values, series[:, ::2].values
    np.testing.assert_allclose(response["t"], stats.ttest_ind(on, off, axis=1).statistic)
    np.testing.assert_allclose(response["cnr"], (on - off).mean(1) / off.std(1, ddof=1))
    np.testing.assert_allclose(response["signal_change"], 100 * np.expm1(te * 1.5e-3), rtol=0.03)
    assert float(response["t2star"]) == pytest.approx(1000 / 35, rel=1e-3)
    assert float(response["delta_r2star"]) == pytest.approx(-1.5, rel=0.03)


def test_one_way_anova_with_missing_scans_matches_scipy():
    values = np.random.default_rng(0).normal(size=(3, 8)) + [[0], [0.5], [1]]
    values[0, :3] = np.nan
    row = laminar.anova(xr.DataArray(values, dims=("field", "subject")), ["field"]).iloc[0]
    assert (row.f, row.p) == pytest.approx(tuple(stats.f_oneway(values[0, 3:], values[1], values[2])))


def test_two_way_anova_matches_the_balanced_sums_of_squares():
    values = np.random.default_rng(1).normal(size=(3, 4, 5))
    cells = values.mean(2)
    error = values.var(2, ddof=1).mean()
    interaction = cells - cells.mean(0) - cells.mean(1, keepdims=True) + cells.mean()
    squares = [20 * cells.mean(1).var(ddof=1), 15 * cells.mean(0).var(ddof=1), 5 * (interaction**2).sum() / 6]
    table = laminar.anova(xr.DataArray(values, dims=("a", "b", "subject")).T, ["a", "b"])
    np.testing.assert_allclose(table["f"], np.array(squares) / error)
    assert table["dof"].tolist() == [2, 3, 6]
