# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3 (ipykernel)
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Does it work on real scans?
#
# The report gives a plausible map of a real brain, but its value climbs with the smoothing and never settles, so it
# means little without the kernel that made it. The linear model agrees with nilearn's on real task runs.
#
# Neither data set is from Lan et al. 2020, and neither tests its finding: no public functional elastography run is at
# hand.

# %% tags=["parameters"]
smoothing: float = None  # mm; radius of the quartic kernel, by default chosen by the rule
run: int = 1  # 1; which of the four task runs to fit
out: str = None  # folder; where results are written

# %%
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import xarray as xr

import mesolib
from mesolib import book, datasets, io, plotting, timeseries
from mesolib.plotting import elastograms

chapter = book.Chapter("lan2020/ch5_real_scans", globals())

# %% [markdown]
# ## A brain at 20 Hz
#
# The exam has three encodings of eight offsets. Its phase wraps, often by more than half a turn between offsets, so
# each image is unwrapped in space. Five slices are too few for derivatives across them, so each is inverted alone,
# which overstates the stiffness wherever waves cross the slices. We run the same command as you would.

# %%
files = chapter.data("the brain exam", "brain_mre/phase.nii.gz", "brain_mre/magnitude.nii.gz")
if files:
    options = ["--phase", files[0], "--magnitude", files[1], "--frequency", 20, "--encoding", "xyz", "--offsets", 8]
    options += [] if smoothing is None else ["--smoothing", smoothing]
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "mesolib", "report", "elastography", *map(str, options), "--out", folder]
        subprocess.run(command, check=True, capture_output=True)
        exam = mesolib.load(Path(folder, "results.nc"))
    anatomy = io.label(mesolib.load(files[1]).mean("time"), "1", "magnitude")
    figure, axes = plotting.subplots(2, 5, size=(2.2, 2.2))
    for index, column in enumerate(axes.T):
        plotting.image(column[0], anatomy.isel(z=index), cmap="gray", vmax=1200, colorbar=index == 4)
        plotting.image(column[1], exam.stiffness.isel(z=index), vmin=0, vmax=3000, colorbar=index == 4)
    chapter.figure(figure, "ch5_exam", basis="real data", credit=datasets.credit("brain_mre"))
    print(
        *(f"median {name}: {float(exam[f'median_{name}']):.0f} Pa" for name in ("stiffness", "storage", "loss")),
        sep="\n",
    )

# %% [markdown]
# White matter stands out, while the ventricles and the sulcal rim look soft. The values are not comparable with the
# paper's, since brain is softer at 20 Hz than at 60 Hz.
#
# ## How much smoothing?
#
# The *noise share* is the part of the waves' curvature that one local wavelength fails to explain, taken as white
# noise. The rule is to use the smallest kernel whose radius
#
# 1. is at least a fifth of the wavelength, as the paper's is, and
# 2. brings the median noise share to 2% or, where no kernel can, to twice its lowest value.

# %%
if files:
    curve = exam.rename_vars({name: f"{name}_map" for name in ("stiffness", "noise_share")})
    curve = curve.rename_vars({f"{name}_by_radius": name for name in ("stiffness", "noise_share")})
    radius = float(exam.smoothing)
    figure = elastograms.smoothing(curve, radius)
    chapter.figure(figure, "ch5_smoothing", basis="real data", credit=datasets.credit("brain_mre"))
    print(f"Radius {radius:g} mm, as wide as a Gaussian with a standard deviation of {radius / np.sqrt(7):.1f} mm.")
    lowest, highest = np.percentile(curve.stiffness, [0, 100])
    print(f"Over all radii the median runs from {lowest:.0f} to {highest:.0f} Pa.")

# %% [markdown]
# For a uniform solid with white noise the left curve would reach a plateau at the true value. Here it has none, and the
# noise share levels off far above 2%: sulci, ventricles and motion across the slices do not fit the model at any scale.
# The rule makes the choice repeatable, but cannot show that it is right. It was drawn up with this exam in view, whose
# true stiffness is unknown.
#
# ## The linear model on a real task
#
# Houses against faces, in one slice of Haxby and colleagues' experiment. Its onsets seem to include the haemodynamic
# lag already, so the regressors are plain boxcars.

# %%
files = chapter.data("the task run", f"haxby2001/run0{run}_bold_1slice.nii.gz", f"haxby2001/run0{run}_bold_events.tsv")
if files:
    from nilearn.glm import compute_contrast
    from nilearn.glm.first_level import run_glm

    series = mesolib.load(files[0]).isel(z=0)
    series = series.assign_coords(time=2.5 * np.arange(series.sizes["time"]))
    design = timeseries.design(io.read_events(files[1]), series.time, timeseries.boxcar())
    fit = timeseries.glm(series.where(series.min("time") > 0), design, contrast={"house": 1, "face": -1})

    inside = fit.t.notnull().values
    matrix = np.column_stack([design, xr.ones_like(series.time), series.time])
    weights = np.r_[1.0 * (design.condition == "house") - (design.condition == "face"), 0, 0]
    theirs = compute_contrast(*run_glm(series.values[inside].T.astype(float), matrix, "ar1"), weights, "t").stat()
    figure, axes = plotting.subplots(1, 2, size=(4, 2.9))
    plotting.image(axes[0], fit.t, signed=True, title="houses − faces")
    axes[1].plot(theirs, fit.t.values[inside], ".", markersize=3)
    axes[1].axline((0, 0), slope=1, color="grey", linestyle=":")
    axes[1].set(xlabel="nilearn's t-score", ylabel="our t-score")
    chapter.figure(figure, "ch5_glm", basis="real data", credit=datasets.credit("haxby2001"))
    ours = fit.t.values[inside]
    print(f"Correlation {np.corrcoef(theirs, ours)[0, 1]:.3f}, slope {np.polyfit(theirs, ours, 1)[0]:.2f}.")

# %% [markdown]
# Our scores are a little smaller. Fitting many regressors leaves residuals less autocorrelated than the noise was; we
# correct for that, and nilearn does not.
#
# ## Try this
#
# - Set `smoothing` to 5 and then 20. Which features of the map survive both?
# - Fit another `run`. Do the same voxels prefer houses?
# - `mesolib report elastography --help` lists the options for your own exam.
