import pandas as pd
import pytest
import xarray as xr

from mesolib import laminar


def test_the_options_reach_the_results(run_report):
    run = run_report("protocol", "--fields", 9.4, 3, "--voxel", 1.4, "--sequence", "SE", "--te", 70, 20, 40)
    assert run.code == 0, run.stderr
    results = xr.load_dataset(run.out / "results.nc")
    expected = laminar.plan([3, 9.4], [20, 40, 70], 1.4, "SE", voxels=200)
    xr.testing.assert_allclose(results.cnr, expected.cnr)
    table = pd.read_csv(run.out / "best_te.csv")
    assert table.best_te.to_numpy() == pytest.approx(expected.best_te.T.values.ravel())
    page = (run.out / "report.html").read_text(encoding="utf-8")
    assert "Assumptions" in page and "cannot be told apart" in page and "may lie beyond" in page


def test_echo_times_in_seconds_are_refused(run_report):
    run = run_report("protocol", "--te", 0.028)
    assert run.code != 0 and "not seconds" in run.stderr and "Traceback" not in run.stderr
