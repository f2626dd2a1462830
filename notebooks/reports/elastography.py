# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3 (ipykernel)
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Tissue stiffness, and its change with a task

# %% tags=["parameters"]
phase: list[str] = []  # file; motion-encoded phase: one 4D file, or several that are joined in the order given
magnitude: list[str] = []  # file; magnitude in the same order, for the tissue mask and the BOLD map
frequency: float = None  # Hz; the vibration frequency
encoding: str = "hadamard"  # hadamard|xyz; four gradients (+++, +--, -+-, --+) or one along each axis
offsets: int = 3  # 1; phase offsets over one period of the vibration
fastest: str = "offsets"  # offsets|encodings; what changes from one volume to the next (frames change slowest)
directions: str = "RAS"  # letters; where the gradients' x, y and z point, such as LPS
mask: str = None  # file; tissue to analyse, in place of the automatic mask
inversion: str = "auto"  # auto|3d|2d; 2d takes each slice alone, as auto does with fewer than six slices
smoothing: float = None  # mm; radius of the quartic kernel, by default chosen from wavelength and noise
slice_filter: bool = True  # flag; damp slice-to-slice jitter before a 3D inversion
correct: bool = True  # flag; remove the bias of finite differences
density: float = 1000.0  # kg/m³; density of the tissue
events: str = None  # file; BIDS events of a functional run
condition: list[str] = []  # names; the trial types that count as the task, by default all
tr: float = None  # s; time from one volume to the next, by default from the sidecar or header
response: str = "exponential"  # exponential|gamma; family of the stiffness response
lag: float = None  # s; its time constant or shape, by default 12.1 or 8.1 as in Lan et al. 2020
threshold: float = 0.001  # 1; one-sided p-value below which a voxel is active
correction: str = "none"  # none|fdr|bonferroni; correction of that threshold for the number of voxels
out: str = None  # folder; where results are written

# %%
import warnings

import numpy as np
import pandas as pd
import xarray as xr

import mesolib
from mesolib import book, elastography, io, plotting, timeseries
from mesolib.physics.phase import to_radians
from mesolib.plotting import elastograms

report = book.Report("elastography", globals())
report.require("phase", "frequency")
for flag, value in {"density": density, "tr": tr, "lag": lag}.items():
    if value is not None and value <= 0:
        raise io.InputError(f"--{flag} is {value:g}; give a positive number")
if smoothing is not None and not 0 <= smoothing <= 100:
    raise io.InputError(f"--smoothing is {smoothing:g}; give a radius from 0 to 100 mm")
if not 0 < threshold < 1:
    raise io.InputError(f"--threshold is {threshold:g}; give a p-value between 0 and 1")
with io.blame(phase):
    protocol = elastography.Protocol(frequency, encoding, offsets, fastest, directions.upper())
slicewise = {"auto": None, "3d": False, "2d": True}[inversion]


def load_series(paths):
    """The volumes of one or more files, end to end over time."""
    parts = [mesolib.load(path) for path in paths]
    for path, part in zip(paths, parts, strict=True):
        if "te" in part.dims:
            raise io.InputError(f"{path}: its volumes are echoes; give a motion-encoded series")
    if all(part.ndim == 3 for part in parts):
        return mesolib.load(paths)
    if len(parts) == 1:
        return parts[0]
    step = next(float(part.time[1] - part.time[0]) for part in parts if part.ndim == 4)
    values = np.concatenate(
        [io.match_grid(part, parts[0]).values.reshape(*parts[0].shape[:3], -1) for part in parts], 3
    )
    joined = io.like(parts[0], values, time=step * np.arange(values.shape[3]))
    joined.encoding = parts[0].encoding
    return joined


# %%
series = load_series(phase)
volumes = series.sizes.get("time", 1)
with io.blame(phase):
    frames = len(protocol.layout(volumes))
    if frames < 6 and (frames > 1 or events):
        raise ValueError(
            f"found {volumes} volumes but expected {protocol.volumes} for a single exam without --events "
            f"({len(protocol.gradients)} {encoding} encodings × {offsets} offsets), or {6 * protocol.volumes} or more "
            "for a functional run; check --encoding and --offsets"
        )
    series, scale = to_radians(series)
step = tr or float(series.time[1] - series.time[0])
series = series.assign_coords(time=io.coordinate("time", step * np.arange(volumes)))

brightness = None
if magnitude:
    brightness = io.match_grid(load_series(magnitude), series.rename(phase[0]))
    found = brightness.sizes.get("time", 1)
    if found != volumes and (found > 1 or events):
        raise io.InputError(
            f"{magnitude[0]}: found {found} volumes but expected {volumes}, as in the phase; give its run"
        )
    if float(brightness.min()) < -0.1 * float(brightness.max()):
        raise io.InputError(f"{magnitude[0]}: a magnitude is never negative; check that it is not the phase")
    brightness = brightness.assign_coords(time=series.time) if found > 1 else brightness

if events:
    task = io.read_events(events)
    if unknown := set(condition) - set(task.trial_type):
        raise io.InputError(f"{events}: no trial type {sorted(unknown)}; choose from {sorted(set(task.trial_type))}")
    task = task[task.trial_type.isin(condition)] if condition else task
    lag = lag or {"exponential": 12.1, "gamma": 8.1}[response]
    stiffening = getattr(timeseries, response)(lag)
    with io.blame(events):  # a fit to one voxel tries the design before the reconstruction starts
        elastography.activation(series[0, 0, 0, :: protocol.volumes], task, stiffening)

with io.blame(mask or phase):
    tissue = io.load_mask(mask, series) if mask else elastography.tissue_mask(series, brightness)
    waves = elastography.wave_field(series, protocol, tissue, slicewise=slicewise)
del series
report.say(
    f"{volumes} volumes were read as {frames} frame(s) of {len(protocol.gradients)} {encoding} encodings × {offsets} "
    f"offsets at {frequency:g} Hz, with the {fastest} changing fastest. {scale}"
)

# %% [markdown]
# ## Stiffness

# %%
slicewise, across = waves.attrs["inversion"] == "2d", waves.attrs["slice_dim"]
if slice_filter and not slicewise:
    waves = elastography.filter_slices(waves)
options = {"slicewise": slicewise, "correct": correct, "density": density}
with io.blame(phase):
    choice = elastography.choose_smoothing(waves, frequency, **options)
    radius = float(choice.chosen) if smoothing is None else smoothing
    run = elastography.elastogram(waves, frequency, smoothing=radius, **options)
maps = run
if frames > 1:
    waves = waves.isel(time=0, drop=True).copy()
    maps = run.mean("time", keep_attrs=True, skipna=False)
    maps["confident"] = io.label(maps.confident > 0.5, "1", "confidence mask")
if maps.loss.median() < 0:
    maps["loss"] = -maps.loss
    report.say("The offsets seem to run backwards in time, so the sign of G″ was reversed. |G*| is unaffected.")
for name in ("stiffness", "storage", "loss"):
    report.image(maps[name], name)
report.image(maps.confident, "confidence")
report.image(tissue, "mask")

summary = xr.Dataset(
    {f"median_{name}": maps[name].median(keep_attrs=True) for name in ("stiffness", "storage", "loss")}
)
summary["smoothing"] = io.label(xr.DataArray(radius), "mm", "smoothing radius")
summary["confident_fraction"] = io.label(maps.confident.sum() / tissue.sum(), "1", "confident part of the tissue")
report.say(
    f"The median stiffness is {float(summary.median_stiffness):.0f} Pa, from a {'slice-wise' if slicewise else '3D'} "
    f"inversion with a smoothing radius of {radius:g} mm. "
    f"{float(summary.confident_fraction):.0%} of the tissue is confident."
)
if summary.confident_fraction < 0.1:
    warnings.warn(
        "Few voxels fit a shear wave. Check the order of volumes, the encoding and the offsets; "
        "if the slices were acquired with unrelated phases, use --inversion 2d.",
        stacklevel=1,
    )
shown = {across: int(maps.confident.sum([dim for dim in "xyz" if dim != across]).argmax(across))}
report.figure(elastograms.moduli(maps.isel(shown), waves.isel(shown)), "maps", basis="real data")

# %% [markdown]
# ## How much does the smoothing matter?
#
# Noise makes tissue look soft. Where the left curve has a plateau, the stiffness is a property of the tissue. Where it
# has none, compare only exams that were smoothed alike.

# %%
report.figure(elastograms.smoothing(choice, radius), "smoothing", basis="real data")
report.table(choice.drop_vars("chosen").to_dataframe().reset_index(), "smoothing")
near = choice.stiffness.interp(radius=np.clip([radius, 1.4 * radius], *choice.radius.values[[0, -1]]))
if (rise := float(near[1] / near[0] - 1)) > 0.1:
    warnings.warn(f"The stiffness depends on the smoothing: a 40% wider kernel raises it by {rise:.0%}.", stacklevel=1)

# %%
fits = {}
if events:
    with io.blame(events):
        fits["stiffness"] = elastography.activation(run.stiffness, task, stiffening)
        if brightness is not None:
            fits["bold"] = elastography.activation(brightness, task, timeseries.canonical(), protocol=protocol)
    report.image(run.stiffness, "stiffness_series")
    report.say(f"The task was fitted with {step:g} s per volume, which is {step * protocol.volumes:g} s per frame.")
    if brightness is None:
        report.say("There is no BOLD map, since no magnitude was given.")
elif frames > 1:
    warnings.warn(f"The maps are means of {frames} frames; give --events to test for a task.", stacklevel=1)
rows = {}
for name, fit in fits.items():
    fit = fits[name] = fit.where(tissue)
    fit["active"] = timeseries.significant(fit, threshold, correction, "positive")
    for variable, file in {"t": "t", "percent_change": "change", "active": "active", "tsnr": "tsnr"}.items():
        report.image(fit[variable], f"{name}_{file}")
        maps[f"{name}_{file}"] = fit[variable]
    summary[f"{name}_voxels"] = io.label(fit.active.sum(), "1", f"voxels with {name} activation")
    summary[f"{name}_percent"] = io.label(fit.percent_change.where(fit.active).mean(), "%", f"mean {name} change")
    rows[name] = [
        int(fit.active.sum()),
        float(summary[f"{name}_percent"]),
        float(fit.t.max()),
        float(fit.tsnr.median()),
    ]

# %%
if fits:
    columns = ["active_voxels", "mean_percent_change", "largest_t", "median_tsnr"]
    report.table(pd.DataFrame.from_dict(rows, "index", columns=columns).reset_index(names="signal"), "activation")
    active = fits["stiffness"].active
    shown = {
        across: int(sum(fit.active for fit in fits.values()).sum([d for d in "xyz" if d != across]).argmax(across))
    }
    figure, axes = plotting.subplots(1, 2 * len(fits) - 1, squeeze=False)
    if "bold" in fits:
        elastograms.overlap(axes[0], maps.stiffness.isel(shown), *(fit.isel(shown) for fit in fits.values()))
        summary["overlap"] = io.label(
            xr.DataArray(timeseries.overlap(active, fits["bold"].active)), "1", "Dice overlap"
        )
        report.say(f"The two activation maps overlap with a Dice coefficient of {float(summary.overlap):.2f}.")
    else:
        elastograms.activation(axes[0, 0], maps.stiffness.isel(shown), fits["stiffness"].isel(shown))
    for ax, title in zip(axes[0], ["stiffness", "BOLD", "both"], strict=False):
        ax.set_title(title)
    report.figure(figure, "activation", basis="real data")

    match = elastography.match_response(run.stiffness, task, response, p=threshold)
    summary["best_lag"] = match.best
    figure, axes = plotting.subplots(1, 2)
    course = io.label(run.stiffness.where(active).mean(["x", "y", "z"]), "Pa", "stiffness of active voxels")
    plotting.lines(axes[0], course, x="time", marker="o")
    for event in task.itertuples():
        axes[0].axvspan(event.onset, event.onset + event.duration, color="0.9", zorder=0)
    plotting.lines(axes[1], match.score, x=match.score.dims[0])
    report.figure(figure, "response", basis="real data")
    best = "has no peak" if match.best.isnull() else f"peaks at {float(match.best):g} s"
    report.say(
        f"The activation over {response} responses {best}; the maps above use {lag:g} s. The time course and the mean "
        "changes come from voxels chosen for fitting the task, so they are no independent evidence of it."
    )
curve = choice.drop_vars("chosen").rename(
    {name: f"{name}_by_radius" for name in ("stiffness", "wavelength", "noise_share")}
)
report.results(xr.merge([maps, summary, curve], compat="override"))

# %% [markdown]
# ## Methods
#
# The phase was decoded and unwrapped in space (Herráez et al. 2002, Applied Optics 41:7437), and its first harmonic
# was taken. In 3D, unless switched off, a fourth-order Butterworth filter at 0.25 cycles per slice damped slice
# jitter. The curl was smoothed with a quartic kernel and inverted with the Helmholtz equation; its components were
# combined by squared amplitude, and G′ and G″ were median filtered (Lan et al. 2020, NeuroImage 211:116592). Unless
# switched off, the bias of finite differences was removed. By default the smoothing radius is the smallest that reaches
# a fifth of the wavelength and brings the noise share to 2%, or else to twice its lowest value. A slice-wise inversion
# overestimates the stiffness where waves cross the slices.
#
# For a functional run, the task was convolved with the stiffness response or the canonical haemodynamic response,
# averaged over each frame, and fitted with a linear drift and AR(1) prewhitening. The magnitude fit also had a
# high-pass filter and one mean for each motion encoding and offset. No motion or slice-timing correction was applied.
