import numpy as np
import pandas as pd
import pytest
import xarray as xr

import mesolib
from mesolib import mechanics


def test_outline_report_holds_the_librarys_result(run_report, tmp_path):
    drawn = mechanics.draw_gyrus(width=10, length=9)
    lines = {"Pial": drawn.boundaries[0, ::40], "White": drawn.boundaries[-1, ::40]}
    table = pd.concat({name: pd.DataFrame(line, columns=["X", "Y"]) for name, line in lines.items()}, names=["Surface"])
    table.reset_index(0).to_csv(tmp_path / "my gyrus.csv", sep=";", decimal=",", index=False)
    options = "--stiffening", 0, "--swelling", 5, "--voxel", 1, "--element-size", 0.6
    run = run_report("deformation", "--outline", tmp_path / "my gyrus.csv", *options)
    assert run.code == 0, run.stderr
    results = xr.load_dataset(run.out / "results.nc")
    expected = mechanics.Model(mechanics.trace_outline(*lines.values()), element_size=0.6).deform(0, 5)
    assert results.crown.item() == pytest.approx(expected.crown.item(), rel=1e-3)
    assert np.diff(results.x) == pytest.approx(1)
    assert (run.out / "report.html").exists()


def test_rim_report_maps_the_displacement_on_the_rims_grid(run_report, real):
    path = real("laynii/sc_rim.nii.gz")
    run = run_report("deformation", "--rim", path, "--slice", 6, "--voxel", 1)
    assert run.code == 0, run.stderr
    moved, rim = mesolib.load(run.out / "displacement.nii.gz"), mesolib.load(path)
    np.testing.assert_allclose(mesolib.io.affine(moved), mesolib.io.affine(rim), atol=1e-4)
    assert np.flatnonzero(moved.count(["x", "y"])).tolist() == [6]
    assert moved.max().item() == pytest.approx(xr.load_dataset(run.out / "results.nc").largest.item(), rel=0.05)


@pytest.mark.parametrize(
    ("options", "message"),
    [(("--swelling", 1e5, "--element-size", 1.2), "did not converge"), (("--slice", 3), "--rim")],
)
def test_failure_is_one_line_and_writes_no_result(run_report, options, message):
    run = run_report("deformation", *options)
    assert run.code != 0
    assert message in run.stderr
    assert "Traceback" not in run.stderr
    assert not (run.out / "results.nc").exists()
    assert not (run.out / "report.html").exists()
