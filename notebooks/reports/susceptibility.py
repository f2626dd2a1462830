# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3 (ipykernel)
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Magnetic susceptibility from gradient-echo phase
#
# Iron and deoxygenated blood raise the magnetic susceptibility χ of tissue; myelin and calcium lower it. This page
# traces the measured phase back to χ and, for a time series, to its change δχ.

# %% tags=["parameters"]
magnitude: list[str] = None  # file; the magnitude: one 3D or 4D image, or one for each echo
phase: list[str] = None  # file; the wrapped phase, laid out like the magnitude
te: list[float] = None  # ms; the echo times, if there are no sidecars
field: float = None  # T; the main field strength, if it is not in the sidecar
mask: str = None  # file; a brain mask; by default the magnitude is thresholded
events: str = None  # file; a BIDS events table, for a time series
condition: list[str] = None  # trial_type; the events that count as the task; by default all
tr: float = None  # s; time between volumes, in place of the header's
flip_phase: bool = False  # flag; negate the phase, for scanners on which it falls as the field rises
phase_turn: float = None  # stored units; the length of one turn of phase, in place of the detected scale
b0: list[float] = [0, 0, 1]  # world x y z; the direction of the main field
unwrapping: str = "exact"  # exact|laplacian; how the phase is unwrapped in space
method: str = "tv"  # tv|l2|tkd; the dipole inversion
regularisation: float = None  # weight; of the penalty (TKD: its threshold), in place of the default
alpha: float = 0.05  # probability; the false discovery rate of the task map
out: str = None  # folder; where results are written

# %%
import warnings

import numpy as np
import pandas as pd
import xarray as xr

from mesolib import book, io, plotting, qsm, timeseries
from mesolib.physics.phase import to_radians
from mesolib.plotting import susceptibility as pictures

report = book.Report("susceptibility", globals())
report.require("magnitude", "phase")
if set(magnitude) & set(phase):
    raise io.InputError(f"{phase[0]}: given as both magnitude and phase; give the scan's two separate images")
for flag, value in {"tr": tr, "phase-turn": phase_turn, "regularisation": regularisation}.items():
    if value is not None and not 0 < value < np.inf:
        raise io.InputError(f"--{flag} is {value:g}; give a positive number")
if not 0 < alpha < 1:
    raise io.InputError(f"--alpha is {alpha:g}; give a probability between 0 and 1")
if condition and not events:
    raise io.InputError("--condition chooses among events; give --events too")

angle = io.load(phase, te)
with io.blame(phase):
    qsm.require_volume(angle)
    if "te" not in angle.coords:
        raise ValueError("no echo time is known; give --te in ms, or a sidecar with EchoTime")
    field = io.sidecar(phase[0]).get("MagneticFieldStrength") if field is None else field
    if not isinstance(field, int | float):
        raise ValueError("the field strength is unknown, and ppm depend on it; give --field in tesla")
    if not 0 < field < 30:
        raise ValueError(f"a field strength of {field:g} is not plausible; give --field in tesla")
    angle, scaling = to_radians(angle, phase_turn)
with io.blame("--b0"):
    tilt = np.degrees(np.arccos(min(1, abs(qsm.b0_direction(angle, b0)[2]))))
angle = -angle if flip_phase else angle
is_series = "time" in angle.dims

signal = io.match_grid(io.load(magnitude, angle.te.values if te is None else te), angle)
with io.blame(magnitude):
    if signal.dtype.kind == "c" or signal.min() < -0.2 * signal.max():
        raise ValueError("a magnitude is neither negative nor complex; are --magnitude and --phase swapped?")
    if signal.sizes != angle.sizes or not np.allclose(signal.te, angle.te):
        raise ValueError(f"its echoes or volumes differ from those of {phase[0]}; give the two parts of one scan")
    if is_series:
        time = io.coordinate("time", tr * np.arange(angle.sizes["time"]) if tr else angle.time.values)
        angle, signal = angle.assign_coords(time=time), signal.assign_coords(time=time)
    brain = io.load_mask(mask, angle) if mask else qsm.signal_mask(signal)
mean_signal = signal.mean("time") if is_series else signal
anatomy = mean_signal.isel(te=-1, drop=True) if "te" in signal.dims else mean_signal.drop_vars("te")
anatomy = io.label(anatomy, "1", "magnitude")

if events:
    if not is_series:
        raise io.InputError(f"{phase[0]}: this is not a time series, so {events} has no use; leave out --events")
    table = io.read_events(events)
    with io.blame(events):
        if missing := set(condition or []) - set(table.trial_type):
            raise ValueError(f"no event is of type {min(missing)}; choose from {', '.join(table.trial_type.unique())}")
        task = timeseries.regressor(table[table.trial_type.isin(condition)] if condition else table, angle.time)
        signal = signal.mean("te") if "te" in signal.dims else signal.drop_vars("te")
        bold = qsm.task_map(signal, task, brain, alpha)
del signal

# %% [markdown]
# ## What was read

# %%
report.say(
    f"{' × '.join(str(angle.sizes[dim]) for dim in 'xyz')} voxels of "
    f"{' × '.join(f'{size:.3g}' for size in io.voxel_size(angle))} mm at {field:g} T, "
    f"TE {', '.join(f'{time:g}' for time in np.atleast_1d(angle.te))} ms. "
    f"B0 lies {tilt:.0f}° from the third voxel axis. "
    + (f"There are {angle.sizes['time']} volumes, {float(time[1] - time[0]):g} s apart. " if is_series else "")
    + f"The mask holds {int(brain.sum())} voxels"
    + ("." if mask else "; it is a threshold on the magnitude, so give --mask if it includes scalp.")
)
report.say(scaling)
report.say(
    f"Sign convention: the stored phase is taken to {'fall' if flip_phase else 'rise'} as the field rises, and "
    "paramagnetic tissue such as veins then has positive χ. Scanners differ: if veins come out negative, "
    f"{'leave out' if flip_phase else 'add'} --flip-phase."
)

# %% [markdown]
# ## Susceptibility

# %%
weights = (mean_signal.mean("te") if "te" in mean_signal.dims else anatomy).clip(0)
options = {"method": method, "direction": b0, "regularisation": regularisation, "weights": weights}
with io.blame(mask or phase):
    first = angle.isel(time=0, drop=True) if is_series else angle
    total = qsm.total_field(first, field, magnitude=mean_signal, mask=brain, method=unwrapping)
    if is_series:
        change = qsm.field_change(angle, field, mask=brain)
        total = total - change.isel(time=0, drop=True)  # the mean field of the run, with less noise than one volume
    local = qsm.remove_background(total)
    chi = qsm.invert(local, **options)
first = first.isel(te=-1, drop=True) if "te" in first.dims else first.copy()
del angle
kept = io.label(local.notnull(), "1", "voxels with a susceptibility")
maps = {"chi": chi, "local_field": local.fillna(0), "mask": kept}
views = {"Magnitude": anatomy, "Phase": io.label(first, "rad", "phase"), "Local field": local, "χ": chi.where(kept)}
report.figure(pictures.planes(views), "susceptibility", basis="real data")

veins = qsm.vein_contrast(chi, mean_signal, kept)
report.say(
    "χ is relative to its mean in the mask, which has lost its outermost voxels to the background removal. "
    f"The darkest spots of the magnitude, in a brain mostly veins, lie {veins:+.1f} standard deviations from that mean."
)
if veins < -0.5:
    warnings.warn(
        "Dark spots are diamagnetic here. If they are veins, the sign is wrong: see --flip-phase.", stacklevel=1
    )
summary = {
    "chi_sd": (float(chi.where(kept).std()), "ppm", "standard deviation of susceptibility"),
    "vein_contrast": (veins, "1", "susceptibility of dark spots, in standard deviations"),
    "voxels": (int(kept.sum()), "1", "voxels with a susceptibility"),
}

# %%
inversions, curves = {"χ": chi}, {}
if is_series:
    delta_chi = qsm.invert(change, **options).assign_attrs(long_name="susceptibility change")
    moving = change.isel(time=0, drop=True).notnull()
    inversions["δχ"] = delta_chi
    report.image(delta_chi, "delta_chi")
    maps["delta_chi_sd"] = io.label(delta_chi.std("time"), "ppm", "SD of δχ over time")
    noise = float(maps["delta_chi_sd"].where(moving).median())
    summary["delta_chi_noise"] = (noise, "ppm", "median standard deviation of δχ over time")
    report.say(f"δχ is the change from the mean of the run. In a typical voxel it varies by {noise:.2g} ppm (SD).")
    if not events:
        report.say("Give --events to map where it follows a task.")

# %%
if events:
    fit = qsm.task_map(delta_chi, task, moving, alpha)
    maps |= {f"task_{name}": fit[name] for name in fit} | {"magnitude_correlation": bold.correlation}
    strength = abs(fit.t).fillna(0)
    peak = {dim: int(index) for dim, index in strength.argmax(("x", "y", "z")).items()}
    active = qsm.region_around(strength) & moving
    quiet = qsm.region_around(-strength.where(moving, np.inf).rolling(x=5, y=5, z=3, center=True).mean().fillna(np.inf))
    quality = qsm.snr_and_cnr(delta_chi, active, quiet & moving)
    course = io.label(delta_chi.where(active).mean(("x", "y", "z")), "ppm", "δχ around the peak")
    curves = {"delta_chi_peak": course, "task": task, "snr": quality.snr, "cnr": quality.cnr}

    fig, axes = plotting.subplots(2, 3, size=(3.3, 2.6))
    level = {"z": peak["z"]}
    pictures.activation(axes[0, 0], chi.where(kept)[level], bold[level], "Magnitude, over χ")
    pictures.activation(axes[0, 1], chi.where(kept)[level], fit[level], "δχ, over χ")
    pictures.show(axes[0, 2], fit.effect[level], "δχ, no threshold")
    pictures.timecourse(axes[1, 0], course, task)
    pictures.ratios(axes[1, 1], quality, task)
    axes[1, 2].hist(fit.p.values[np.isfinite(fit.p.values)], bins=20, range=(0, 1))
    axes[1, 2].set(xlabel="p of δχ (flat without a task)", ylabel="voxels")
    report.figure(fig, "task", basis="real data")
    falls, rises = (int((fit.significant & side).sum()) for side in (fit.effect < 0, fit.effect > 0))
    report.say(
        f"At a false discovery rate of {alpha:g}, χ falls with the task in {falls} voxels and rises in {rises}. "
        "More oxygen in the blood lowers χ. Weak changes of the other sign beside a strong one can be left over from "
        "the inversion. The curves belong to the 5 × 5 × 3 voxels around the strongest response, with the quietest "
        "such block as noise. Both were chosen from these data, which flatters SNR and CNR."
    )
    summary |= {
        "falling_voxels": (falls, "1", "voxels where χ falls with the task"),
        "rising_voxels": (rises, "1", "voxels where χ rises with the task"),
        "peak_effect": (float(fit.effect[peak]), "ppm", "δχ at the strongest response"),
        "peak_correlation": (float(fit.correlation[peak]), "1", "task correlation at the strongest response"),
        "mean_snr": (float(quality.snr.mean()), "1", "mean SNR of δχ"),
        "mean_cnr": (float(quality.cnr.mean()), "1", "mean CNR of δχ"),
    }
    report.table(xr.Dataset(curves).reset_coords(drop=True).to_dataframe().reset_index(), "timecourse")

# %% [markdown]
# ## Summary

# %%
if method == "tv":
    fig, ax = plotting.subplots(size=(4.2, 2.4))
    for name, result in inversions.items():
        ax.plot(np.arange(1, result.iterations + 1), np.maximum(result.changes, 1e-6), label=name)
        outcome = "converged" if result.converged else "stopped without converging"
        report.say(
            f"The inversion for {name} {outcome} after {result.iterations} iterations"
            f"{' in its slowest volume' * ('time' in result.dims)}, with a weight of {result.regularisation:.2g} ppm."
        )
    report.say("The bump in the curve for χ is where the penalty is eased at the edges found so far.")
    ax.set(xlabel="iteration", ylabel="relative change", yscale="log")
    ax.legend()
    report.figure(fig, "convergence", basis="real data")

for name, image in maps.items():
    report.image(image, name)
report.table(pd.DataFrame(summary.values(), columns=["value", "unit", "quantity"]).iloc[:, [2, 0, 1]], "summary")
scalars = {name: io.label(xr.DataArray(value), *labels) for name, (value, *labels) in summary.items()}
report.results(xr.Dataset(maps | curves | scalars))

# %% [markdown]
# ## Methods

# %%
unwrapped = {
    "exact": "along paths of falling reliability (Herráez et al. 2002, Appl Opt 41:7437)",
    "laplacian": "through its Laplacian (Schofield and Zhu 2003, Opt Lett 28:1194)",
}
inverted = {
    "tv": "total variation with split Bregman iteration (Goldstein and Osher 2009, SIAM J Imaging Sci 2:323)",
    "l2": "a penalty on the squared gradient (Bilgic et al. 2014, J Magn Reson Imaging 40:181)",
    "tkd": "truncated k-space division (Shmueli et al. 2009, Magn Reson Med 62:1510)",
}
report.say(
    f"Phase was unwrapped {unwrapped[unwrapping]} and scaled to a field map"
    f"{' by a linear fit over the echoes' * ('te' in mean_signal.dims)}. The background field was removed as a "
    "Laplacian boundary value problem (Zhou et al. 2014, NMR Biomed 27:312), which also takes away part of the "
    f"contrast near the edge of the mask. The dipole field was inverted by {inverted[method]}. "
    + is_series
    * (
        "Phase changes were found by complex division (Chen, Robinson and Calhoun 2018, PLoS ONE 13:e0191266), cleared "
        "of uniform and linear terms, and inverted volume by volume. Head motion was not corrected. "
    )
    + bool(events)
    * (
        "The events, convolved with the canonical haemodynamic response, were fitted with a linear drift and AR(1) "
        "noise; two-sided p-values were thresholded by the Benjamini–Hochberg rule."
    )
)
