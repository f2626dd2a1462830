import json

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from nibabel.affines import from_matvec
from scipy.spatial.transform import Rotation

from mesolib import io, relaxometry
from mesolib.phantoms import artery, cortex

TE = [3.83, 8.20, 12.57, 16.94, 21.31, 25.68]
PROTOCOL = relaxometry.Mp2rageProtocol(5000, (900, 2750), (5, 3), 6.0, 240, partial_fourier=0.75)


def write(path, array, **sidecar):
    io.save(array, path)
    if sidecar:
        path.with_suffix(".json").write_text(json.dumps(sidecar))
    return path


def scanner_uni(t1, b1=1.0):
    return np.round((relaxometry.mp2rage_uni(*relaxometry.mp2rage_signals(t1, PROTOCOL, b1)) + 0.5) * 4095)


def test_real_echoes_alone_give_maps_on_their_grid(run_report, real):
    source = nib.load(real("multi_echo/Mag.nii"))
    result = run_report("anatomy", "--echoes", source.get_filename(), "--te", 4, 8, 12, "--fit", "loglinear")
    assert result.code == 0, result.stderr
    signal, t2star = source.get_fdata(), nib.load(result.out / "t2star.nii.gz")
    rate = np.log(signal[..., 0] / signal[..., 2]) / 8  # the least-squares slope through three even echoes
    np.testing.assert_allclose(1 / t2star.get_fdata()[rate > 1e-5], rate[rate > 1e-5], atol=1e-6)
    assert np.isnan(t2star.get_fdata()[rate <= 0]).all()
    np.testing.assert_allclose(t2star.affine, source.affine)
    assert io.load(result.out / "results.nc").t2star_median == pytest.approx(1 / np.median(rate[rate > 0]), rel=0.01)
    assert not (result.out / "depth.nii.gz").exists()


def test_everything_from_shuffled_echoes_uni_and_a_flipped_segmentation(run_report, tmp_path):
    truth = cortex.folded(0.35, size=22)
    rng = np.random.default_rng(0)
    echoes = []
    for n in (3, 0, 5, 1, 4, 2):
        signal = truth.s0 * np.exp(-TE[n] / truth.t2star)
        signal += rng.normal(0, float(truth.s0.max()) / 200, signal.shape)
        echoes.append(write(tmp_path / f"écho {n + 7}.nii", signal, EchoTime=TE[n] / 1000))
    stored = {"RepetitionTimePreparation": 5, "RepetitionTimeExcitation": 0.006, "NumberShots": [60, 120]}
    uni = write(tmp_path / "uni.nii", scanner_uni(truth.t1, 0.9), **stored)
    b1 = write(tmp_path / "b1.nii", xr.full_like(truth.t1, 0.9))
    fast = io.like(truth, np.array([0, 1, 3, 2.0])[truth.rim.values]).isel(x=slice(None, None, -1))
    i, j, k = truth.origin
    result = run_report(
        *("anatomy", "--echoes", *echoes, "--uni", uni, "--b1", b1, "--ti", 900, 2750, "--flip-angles", 5, 3),
        *("--segmentation", write(tmp_path / "seg.nii", fast), "--labels", 2, 3),
        *("--origin", truth.sizes["x"] - 1 - i, j, k, "--radius", 9),
    )
    assert result.code == 0, result.stderr
    assert "assumed after" not in (result.out / "report.html").read_text(encoding="utf-8")
    for name, expected, limit in [
        ("t2star", truth.t2star, 1.0),
        ("t1", truth.t1, 2),
        ("depth", truth.equivolume, 0.05),
    ]:
        found = io.match_grid(io.load(result.out / f"{name}.nii.gz"), expected)
        assert abs(found - expected).where(truth.rim == 3).median() < limit
    stria = pd.read_csv(result.out / "stria.csv").set_index("quantity")
    assert stria.detected.all()
    np.testing.assert_allclose(stria.centre, 0.5, atol=0.06)
    inside = int((np.hypot(truth.vessel_u, truth.vessel_v) < 9).sum())
    assert 0.6 * inside <= len(pd.read_csv(result.out / "vessels.csv")) <= 1.3 * inside
    assert pd.read_csv(result.out / "profile.csv").groupby("quantity").size().to_dict() == {"t1": 10, "t2star": 10}


def test_runs_are_composited_and_a_moved_mp2rage_session_is_registered(run_report, tmp_path):
    vessel = artery.Artery(shape=(48, 48, 20))
    still = artery.Artery(velocity=0, shape=vessel.shape)
    motions = [
        from_matvec(Rotation.from_rotvec([0, 0.01 * n, 0.03 * n]).as_matrix(), [0.5 * n, 0, 0]) for n in range(3)
    ]
    runs = [
        write(tmp_path / f"sub-01_dir-{direction}_MEGRE.nii", artery.scan(vessel, TE, axis, 100, motions[n], n))
        for n, (direction, axis) in enumerate([("RL", "x"), ("AP", "y")])
    ]
    density = [artery.scan(still, [1], "x", motion=motion).isel(te=0, drop=True) for motion in motions]
    t1 = [1000 + 800 * image.clip(max=1) for image in density]
    result = run_report(
        *("anatomy", "--echoes", *runs, "--te", *TE, "--repair"),
        *("--uni", *(write(tmp_path / f"uni{n}.nii", scanner_uni(t1[n])) for n in (2, 1))),
        *("--inv2", *(write(tmp_path / f"inv{n}.nii", density[n] ** 2) for n in (2, 1))),
        *("--mp2rage-tr", 5000, "--ti", 900, 2750, "--flip-angles", 5, 3, "--excitations", 240),
        *("--partial-fourier", 0.75),
        *("--echo-spacing", 6),
    )
    assert result.code == 0, result.stderr
    assert pd.read_csv(result.out / "motion.csv")["shift (mm)"][1] == pytest.approx(0.5, abs=0.05)
    truth, found = artery.truth(vessel), io.load(result.out / "results.nc")
    hit = ((artery.imaged_blood(vessel, TE, "x").isel(te=-1) > 0.5) & (truth.grey > 0.99)).values
    assert found.t2star.notnull().values[hit].mean() > 0.9  # at the edge, only one run covers some voxels
    assert np.nanmedian(found.t2star.values[hit]) == pytest.approx(np.median(truth.t2star.values[hit]), rel=0.1)
    assert np.nanstd(found.t1.values - t1[0].values) < 0.3 * np.std(t1[2].values - t1[0].values)


@pytest.mark.parametrize("fault", ["order", "rim"])
def test_bad_input_gets_one_line_naming_the_file(run_report, tmp_path, fault):
    decay = np.ones((6, 6, 6, 1)) * ([1, 2, 3] if fault == "order" else [3, 2, 1])
    path = write(tmp_path / "echoes.nii", io.volume(decay, voxel_size=1, time=[0, 1, 2]))
    arguments = ["--echoes", path, "--te", 4, 8, 12]
    if fault == "rim":
        path = write(tmp_path / "rim.nii", io.volume(np.full((6, 6, 6), 3), voxel_size=1))
        arguments += ["--rim", path]
    result = run_report("anatomy", *arguments)
    assert result.code != 0 and "Traceback" not in result.stderr
    cause = {"order": "falls with echo time", "rim": "no label 1"}[fault]
    assert path.name in result.stderr.splitlines()[-1] and cause in result.stderr
