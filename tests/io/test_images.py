import gzip
import json
import struct

import nibabel as nib
import numpy as np
import pytest
import xarray as xr
from scipy.spatial.transform import Rotation

import mesolib
from mesolib import io

AFFINE = nib.affines.from_matvec(Rotation.from_rotvec([0.2, 0.1, 0]).as_matrix() * [-0.5, 0.6, 1.2], [10, -20, 5])
VALUES = np.random.default_rng(0).integers(0, 4000, (7, 6, 5)).astype(np.float32) / 2


def write(path, values=VALUES, matrix=AFFINE, kind=nib.Nifti1Image, edit=None, **metadata):
    image = kind(values, matrix)
    if edit:
        edit(image)
    image.to_filename(path)
    if metadata:
        path.with_name(path.name.split(".")[0] + ".json").write_text(json.dumps(metadata))
    return path


def patch(path, offset, form, *numbers):
    raw = bytearray(path.read_bytes())
    struct.pack_into(form, raw, offset, *numbers)
    path.write_bytes(raw)
    return path


def only_qform(image):
    image.set_qform(AFFINE, 1)
    image.set_sform(None, 0)


def in_units(folder, unit, size):
    matrix = np.diag([1 / size] * 3 + [1]) @ AFFINE
    return write(folder / "a.nii", matrix=matrix, edit=lambda image: image.header.set_xyzt_units(unit))


SAVED = {
    "gzipped": lambda d: write(d / "a.nii.gz"),
    "nifti2": lambda d: write(d / "a.nii.gz", kind=nib.Nifti2Image),
    "mgz": lambda d: write(d / "a.mgz", kind=nib.MGHImage),
    "pair": lambda d: write(d / "a.img", kind=nib.Nifti1Pair),
    "qform": lambda d: write(d / "a.nii", edit=only_qform),
    "scaled": lambda d: patch(write(d / "a.nii", (VALUES * 2 - 10).astype(np.int16)), 112, "<ff", 0.5, 5),
    "zero slope": lambda d: patch(write(d / "a.nii"), 112, "<ff", 0, 7),
    "trailing axes": lambda d: write(d / "a.nii", VALUES[..., None, None]),
    "metres": lambda d: in_units(d, "meter", 1000),
    "microns": lambda d: in_units(d, "micron", 0.001),
    "odd name": lambda d: write(d / "sujet é {1}.nii"),
    "unpacked but named gz": lambda d: write(d / "a.nii").rename(d / "A.NII.GZ"),
}


@pytest.mark.parametrize("form", SAVED)
def test_the_same_scan_however_it_was_saved(form, tmp_path):
    image = mesolib.load(SAVED[form](tmp_path))
    assert image.dims == ("x", "y", "z")
    np.testing.assert_array_equal(image, VALUES)
    np.testing.assert_allclose(io.affine(image), AFFINE, atol=1e-4)


def test_a_single_slice_keeps_its_thickness(tmp_path):
    image = mesolib.load(write(tmp_path / "a.nii", VALUES[:, :, 0]))
    assert image.shape == (7, 6, 1)
    np.testing.assert_allclose(io.voxel_size(image), [0.5, 0.6, 1.2], rtol=1e-6)


def echo_files(folder, sidecars):
    files = [folder / f"echo-{n}.nii" for n in range(1, 12)]
    for n, path in enumerate(files, 1):
        write(path, VALUES + n, **({"EchoTime": n * 0.003} if sidecars else {}))
    return sorted(files)  # as a shell orders them: 1, 10, 11, 2


@pytest.mark.parametrize("sidecars", [True, False])
def test_echo_files_in_any_order(sidecars, tmp_path):
    files = echo_files(tmp_path, sidecars)
    times = [None] if sidecars else []
    for te in [*times, np.arange(1, 12) * 3, [int(path.stem[5:]) * 3 for path in files]]:
        echoes = mesolib.load(files, te=te)
        np.testing.assert_allclose(echoes.te, np.arange(1, 12) * 3)
        np.testing.assert_array_equal(echoes[0, 0, 0], VALUES[0, 0, 0] + np.arange(1, 12))


def test_one_run_per_echo_gives_te_and_time(tmp_path):
    run = VALUES[..., None] + np.arange(4, dtype=np.float32)

    def timing(image):
        image.header.set_xyzt_units("mm", "msec")
        image.header["pixdim"][4] = 2500

    files = [
        write(tmp_path / f"{n}.nii", run * te, edit=timing, EchoTime=te / 1000) for n, te in (("a", 30), ("b", 10))
    ]
    runs = mesolib.load(files)
    assert runs.dims == ("x", "y", "z", "te", "time")
    np.testing.assert_array_equal(runs.sel(te=30, time=5.0), (VALUES + 2) * 30)


@pytest.mark.parametrize(
    ("te", "cause"),
    [
        ([0.004, 0.008, 0.012], r"look like seconds.*\(4 8 12\)"),
        ([4, 8], "3 volumes but 2 echo times"),
        ([4], "3 volumes but 1 echo times"),
        ([4, 4, 8], "twice"),
        ([4, -8, 12], "positive"),
    ],
)
def test_wrong_echo_times(te, cause, tmp_path):
    with pytest.raises(io.InputError, match=f"echoes.nii.*{cause}"):
        mesolib.load(write(tmp_path / "echoes.nii", np.stack([VALUES] * 3, -1)), te=te)


def test_typed_times_must_agree_with_sidecars(tmp_path):
    with pytest.raises(io.InputError, match="the files say"):
        mesolib.load(echo_files(tmp_path, True), te=np.arange(1, 12) * 5)


def test_echoes_on_different_grids_are_refused(tmp_path):
    with pytest.raises(io.InputError, match="b.nii.*a.nii.*different grids"):
        mesolib.load([write(tmp_path / "a.nii"), write(tmp_path / "b.nii", VALUES[1:])], te=[4, 8])


@pytest.mark.parametrize("name", ["a.nii", "a.nii.gz", "a.mgz"])
@pytest.mark.parametrize("share", [0, 0.05, 0.6, 0.97])
def test_truncated_files(name, share, tmp_path):
    path = write(tmp_path / name, kind=nib.MGHImage if "mgz" in name else nib.Nifti1Image)
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(io.InputError, match=f"{name}: .*(truncated|empty)"):
        mesolib.load(path)


def test_a_flipped_bit_in_a_gzipped_file_is_noticed(tmp_path):
    raw = bytearray(gzip.compress(write(tmp_path / "a.nii").read_bytes(), compresslevel=0))
    raw[-40] ^= 1
    (tmp_path / "b.nii.gz").write_bytes(raw)
    with pytest.raises(io.InputError, match="damaged"):
        mesolib.load(tmp_path / "b.nii.gz")


def test_a_huge_header_is_refused_before_reading(tmp_path):
    with pytest.raises(io.InputError, match="over the limit of 16 GB"):
        mesolib.load(patch(write(tmp_path / "a.nii"), 42, "<hhh", 30000, 30000, 30000))


def test_empty_mask(tmp_path):
    with pytest.raises(io.InputError, match="mask.nii: the mask is empty"):
        io.load_mask(write(tmp_path / "mask.nii", VALUES * 0), io.volume(VALUES, affine=AFFINE))


@pytest.mark.parametrize("suffix", [".nii", ".nii.gz", ".nc"])
@pytest.mark.parametrize("extra", [{"te": [4.0, 9.5]}, {"time": [0.0, 1.5]}, {"time": [6.0, 18.0]}])
@pytest.mark.parametrize("factor", [1, 1 + 2j])
def test_round_trip(suffix, extra, factor, tmp_path):
    values = np.stack([VALUES, VALUES + 1], -1) * factor
    array = io.volume(values, affine=AFFINE, units="ppm", long_name="χ", **extra)[1::2, ::-1]
    mesolib.save(array.transpose(..., "x"), tmp_path / f"a{suffix}")
    back = mesolib.load(tmp_path / f"a{suffix}").transpose(*array.dims)
    np.testing.assert_array_equal(back, array)
    np.testing.assert_allclose(io.affine(back), io.affine(array), atol=1e-5)
    assert back.attrs == array.attrs
    assert {dim: back[dim].values.tolist() for dim in extra} == extra


def test_netcdf_says_what_made_it(tmp_path):
    results = xr.Dataset({"t": ("te", [1.0], {"units": "ms", "fitted": True, "prior": None})})
    mesolib.save(results, tmp_path / "a.nc", {"bins": np.int64(4)})
    stored = xr.load_dataset(tmp_path / "a.nc")
    assert stored.attrs == {"mesolib_format": 1, "mesolib_version": mesolib.__version__, "parameters": '{"bins": 4}'}
    assert results.attrs == {} and results.t.attrs["fitted"] is True
    stored.assign_attrs(mesolib_format=2).to_netcdf(tmp_path / "b.nc")
    with pytest.raises(io.InputError, match="upgrade"):
        mesolib.load(tmp_path / "b.nc")


@pytest.mark.parametrize("suffix", [".nii", ".nc"])
def test_a_full_disk_leaves_the_earlier_file(suffix, tmp_path):
    resource = pytest.importorskip("resource")
    path = tmp_path / f"a{suffix}"
    mesolib.save(io.volume(VALUES, 1), path)
    large, limits = (
        io.volume(np.random.default_rng(0).random((40, 40, 40)), 1),
        resource.getrlimit(resource.RLIMIT_FSIZE),
    )
    resource.setrlimit(resource.RLIMIT_FSIZE, (50_000, limits[1]))
    try:
        with pytest.raises(OSError, match="too large"):
            mesolib.save(large, path)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    np.testing.assert_array_equal(mesolib.load(path), VALUES)
    assert list(tmp_path.iterdir()) == [path]
