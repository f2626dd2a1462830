import nibabel as nib
import numpy as np
import pandas as pd
import pytest

import mesolib
from mesolib.phantoms import vibration


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("scans")
    head = vibration.occipital(vibration.brain())
    events, volumes = vibration.paradigm(24)
    images = vibration.scan(head, events, volumes)
    for name, image in {**images, "exam": images.phase[..., :12], "short": images.phase[..., :11]}.items():
        mesolib.save(image, folder / f"{name}.nii")
    mesolib.save(head.visual, folder / "visual.nii")
    events.to_csv(folder / "events.tsv", sep="\t", index=False)
    events.assign(onset=1000 * events.onset).to_csv(folder / "late.tsv", sep="\t", index=False)
    return folder


def test_exam_is_the_same_however_it_is_stored(files, run_report):
    clean = run_report("elastography", "--phase", files / "exam.nii", "--frequency", 60)
    assert clean.code == 0, clean.stderr
    stiffness = nib.load(clean.out / "stiffness.nii.gz").get_fdata()
    assert np.nanmedian(stiffness) == pytest.approx(2100, rel=0.03)

    turned = nib.load(files / "exam.nii").as_reoriented([[2, -1], [0, 1], [1, -1]])
    parts = [files / f"encoding {index} é.nii.gz" for index in range(4)]
    for part, values in zip(parts, np.split(turned.get_fdata(), 4, axis=3), strict=True):
        nib.save(nib.Nifti1Image(np.rint(values * 4096 / np.pi).astype("int16"), turned.affine), part)
    other = run_report("elastography", "--phase", *parts, "--frequency", 60)
    assert other.code == 0, other.stderr
    image = nib.load(other.out / "stiffness.nii.gz")
    np.testing.assert_allclose(image.affine, turned.affine)
    assert np.nanpercentile(abs(nib.as_closest_canonical(image).get_fdata() / stiffness - 1), 95) < 0.002


def test_functional_run_gives_both_maps(files, run_report):
    options = ["--magnitude", files / "magnitude.nii", "--events", files / "events.tsv", "--frequency", 60]
    result = run_report("elastography", "--phase", files / "phase.nii", *options)
    assert result.code == 0, result.stderr
    visual = mesolib.load(files / "visual.nii")
    for name in ("stiffness", "bold"):
        active = mesolib.load(result.out / f"{name}_active.nii.gz")
        assert active.where(visual > 0.8).mean() > 0.95 and active.where(visual < 0.01).mean() < 0.02
    assert list(pd.read_csv(result.out / "activation.csv").signal) == ["stiffness", "bold"]


@pytest.mark.parametrize(
    ("phase", "events", "message"),
    [
        ("short.nii", None, "short.nii: found 11 volumes but expected 12"),
        ("phase.nii", "late.tsv", "late.tsv: the event at 24000 s misses the run"),
    ],
)
def test_bad_input_gets_one_line(files, run_report, phase, events, message):
    options = ["--events", files / events] if events else []
    result = run_report("elastography", "--phase", files / phase, "--frequency", 60, *options)
    assert result.code != 0 and message in result.stderr and "Traceback" not in result.stderr


def test_real_exam(real, run_report):
    scans = ["--phase", real("brain_mre/phase.nii.gz"), "--magnitude", real("brain_mre/magnitude.nii.gz")]
    result = run_report("elastography", *scans, "--frequency", 20, "--encoding", "xyz", "--offsets", 8)
    assert result.code == 0, result.stderr
    results = mesolib.load(result.out / "results.nc")
    assert 500 < results.median_stiffness < 2000 and 0 < results.median_loss < results.median_storage
    assert "depends on the smoothing" in (result.out / "report.html").read_text()
