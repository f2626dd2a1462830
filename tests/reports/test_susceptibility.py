import json

import nibabel as nib
import numpy as np
import pytest

import mesolib
from mesolib import io, qsm, timeseries
from mesolib.phantoms import head


def write(array, path, axes=None):
    """Save as a scanner might, optionally with the voxel axes in another order."""
    image = nib.Nifti1Image(array.values, io.affine(array))
    if axes:
        image = image.as_reoriented(nib.orientations.axcodes2ornt(axes))
    image.to_filename(path)
    return path


@pytest.fixture(scope="module")
def phantom():
    return head.brain((1, 1, 1.5), (24, 24, 14), head.FOCUS)


def test_real_veins_are_paramagnetic(run_report, real):
    magnitude, phase = real("multi_echo/Mag.nii"), real("multi_echo/Phase.nii")
    run = run_report("susceptibility", "--magnitude", magnitude, "--phase", phase, "--te", 4, 8, 12, "--field", 7)
    assert run.code == 0, run.stderr
    chi, last = (nib.load(path).get_fdata() for path in (run.out / "chi.nii.gz", magnitude))
    darkest = (last[..., 2] < np.percentile(last[..., 2], 0.5)) & (chi != 0)
    assert chi[darkest].mean() > 1.5 * chi.std()
    assert "unusual scale" in (run.out / "report.html").read_text()


def test_sagittal_integer_echoes_of_the_other_sign_match_the_library(run_report, phantom, tmp_path):
    scan = head.scan(phantom, 3, [5, 12, 20], snr=100)
    files = {"magnitude": [], "phase": []}
    for te in (12, 20, 5):
        echo = scan.sel(te=te)
        for part, values in (("magnitude", echo.magnitude), ("phase", np.rint(-echo.phase * 4095 / np.pi))):
            files[part].append(write(values, tmp_path / f"{part} {te}.nii", "PSL"))
            (tmp_path / f"{part} {te}.json").write_text(json.dumps({"EchoTime": te / 1e3, "MagneticFieldStrength": 3}))
    run = run_report("susceptibility", "--magnitude", *files["magnitude"], "--phase", *files["phase"], "--flip-phase")
    assert run.code == 0, run.stderr
    total = qsm.total_field(scan.phase, 3, magnitude=scan.magnitude, mask=qsm.signal_mask(scan.magnitude))
    expected = qsm.invert(qsm.remove_background(total), weights=scan.magnitude.mean("te"))
    chi = io.match_grid(mesolib.load(run.out / "chi.nii.gz"), expected)
    assert (chi - expected).std() < 0.02 * expected.std()
    assert chi.where(qsm.voxel_mean(phantom.chi) > 0.2).mean() > 0.1


def test_a_task_series_gives_the_source(run_report, phantom, tmp_path):
    events = timeseries.block_events(15, 120)
    events.to_csv(tmp_path / "events.tsv", sep="\t", index=False)
    scan = head.scan(phantom, 7, 29, delta_chi=-0.005 * timeseries.regressor(events, 3.0 * np.arange(40)))
    options = [item for part in scan for item in (f"--{part}", write(scan[part], tmp_path / f"{part}.nii"))]
    run = run_report(
        "susceptibility", *options, "--te", 29, "--field", 7, "--tr", 3, "--events", tmp_path / "events.tsv"
    )
    assert run.code == 0, run.stderr
    core = qsm.voxel_mean(phantom.active).values == 1
    assert mesolib.load(run.out / "task_effect.nii.gz").values[core].mean() == pytest.approx(-0.005, rel=0.25)
    assert mesolib.load(run.out / "delta_chi.nii.gz").sizes["time"] == 40
    assert mesolib.load(run.out / "results.nc").peak_correlation < -0.8


@pytest.mark.parametrize(
    ("crop", "options", "words"),
    [({"z": [5]}, ["--field", 7], "single slice"), ({}, [], "--field")],
)
def test_refusals_name_the_file(run_report, phantom, tmp_path, crop, options, words):
    scan = head.scan(phantom, 7, 10).isel(crop)
    files = [item for part in scan for item in (f"--{part}", write(scan[part], tmp_path / f"{part}.nii"))]
    run = run_report("susceptibility", *files, "--te", 10, *options)
    assert run.code != 0
    assert words in run.stderr and "phase.nii" in run.stderr and "Traceback" not in run.stderr
