# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3 (ipykernel)
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Depth profile of an activation, corrected for draining veins
#
# Veins carry the gradient-echo BOLD response of deep layers towards the surface, so a measured profile rises there
# whatever the neurons do. This page shows the profile as measured and with that leak removed.

# %% tags=["parameters"]
rim: str = None  # file; segmentation, labelled 1 (CSF side), 2 (white-matter side) and 3 (grey matter)
layers: str = None  # file; a layer image (1 is deepest), in place of the rim
activation: str = None  # file; a response map, best in percent signal change, on any aligned grid
runs: list[str] = None  # file; 4D magnitude images in place of the map, one for each echo, run after run
events: list[str] = None  # file; a BIDS events table for each run
profile: str = None  # file; a table with columns depth (or layer) and mean, in place of all images
mask: str = None  # file; the region to analyse
anatomy: str = None  # file; an image to draw the depth map over
bins: int = None  # count; depth bins: 10 for a rim, otherwise as many as the layer image or table has
peak_to_tail: float = 5.3  # ratio; a bin's own response over its leak into each bin above, for ten bins
depth: str = "equivolume"  # equivolume|equidistant; how depth is measured in a rim
te: list[float] = None  # ms; echo times of the runs, if they have no sidecars
tr: float = None  # s; time between volumes, in place of the header's
condition: list[str] = None  # trial_type; the conditions to average; by default all
versus: list[str] = None  # trial_type; the conditions to subtract; by default rest
response: str = "canonical"  # canonical|boxcar; the haemodynamic response to the events
select: list[str] = None  # text; rows of the profile table to use, each as a column, an equals sign and a value
out: str = None  # folder; where results are written

# %%
import warnings

import numpy as np
import xarray as xr
from IPython.display import Markdown, display

from mesolib import book, cortex, io, laminar, plotting, timeseries
from mesolib.physics import noise
from mesolib.plotting import profiles

report = book.Report("laminar", globals())
if events and activation and not runs:
    runs, activation = [activation], None

names = "rim layers activation runs events profile mask anatomy te tr condition versus select".split()  # noqa: SIM905
given = {name for name in names if globals()[name] not in (None, "", [])}
if profile:
    source, allowed = "profile", {"select"}
elif runs:
    source, allowed = "runs", given - {"activation", "select"}
elif activation:
    source, allowed = "activation", {"rim", "layers", "mask", "anatomy"}
else:
    raise io.InputError("there is no response to analyse; give --activation, --runs with --events, or --profile")
if unused := sorted(given - allowed - {source}):
    raise io.InputError(f"--{unused[0]} has no use beside --{source}; leave one of them out")
if not profile and bool(rim) == bool(layers):
    raise io.InputError("depth comes from --rim or from --layers; give exactly one of them")
if runs and (not events or len(runs) % len(events)):
    raise io.InputError("--runs needs --events; give one events table for each run, and every run the same echoes")
if runs and len(set(runs)) < len(runs):
    raise io.InputError(f"{max(runs, key=runs.count)}: it is given twice in --runs; name each file once")
if bins is not None and not 2 <= bins <= 200:
    raise io.InputError(f"--bins is {bins}; give a number from 2 to 200")
if not peak_to_tail >= 1:
    raise io.InputError(f"--peak-to-tail is {peak_to_tail:g}; give peak over tail, at least 1 (about 5 at 7 T)")
if tr is not None and not 0 < tr < 500:
    raise io.InputError(f"--tr is {tr:g}; give the time between volumes in seconds")


# %%
def one_volume(path, fix="give a 3D image"):
    image = io.load(path)
    if image.ndim > 3:
        raise io.InputError(f"{path}: it holds {np.prod(image.shape[3:])} volumes; {fix}")
    if image.dtype.kind == "c":
        raise io.InputError(f"{path}: its values are complex; give a real-valued image")
    return image.drop_vars("te", errors="ignore")


def read_run(paths, table):
    """A run, its design matrix and the weights of the conditions."""
    run = io.load(paths, te=te or None)
    if "time" not in run.dims:
        raise io.InputError(f"{paths[0]}: it is not a time series; give a 4D run, or pass a map as --activation")
    run = abs(run) if run.dtype.kind == "c" else run
    if tr:
        run = run.assign_coords(time=io.coordinate("time", np.arange(run.sizes["time"]) * tr))
    elif run["time"][1] == 1 and "RepetitionTime" not in io.sidecar(paths[0]):
        warnings.warn(f"{paths[0]}: volumes are taken to be 1 s apart; give --tr if they are not", stacklevel=1)
    trials = io.read_events(table)
    rest = {"rest", "baseline"}  # what is not modelled is the baseline
    trials = trials[~trials["trial_type"].str.lower().isin(rest)]
    with io.blame(table):
        design = timeseries.design(trials, run["time"], getattr(timeseries, response)())
        kinds, minus = design["condition"].values.tolist(), {kind for kind in versus or [] if kind.lower() not in rest}
        plus = set(condition or set(kinds) - minus)
        if not plus or plus & minus or not plus | minus <= set(kinds):
            raise ValueError(f"--condition and --versus must name different ones of its trial types: {kinds}")
    return run, design, {kind: (kind in plus) / len(plus) - (kind in minus) / max(len(minus), 1) for kind in kinds}


if profile:
    if any("=" not in choice for choice in select or []):
        raise io.InputError(f"--select is {' '.join(select)}; write each choice as column=value")
    with io.blame(profile):
        result = laminar.table_profile(io.read_table(profile), dict(c.split("=", 1) for c in select or []))
        if bins not in (None, result.sizes["depth"]):
            raise ValueError(f"it has {result.sizes['depth']} depths, but --bins is {bins}; leave --bins out")
    bins = result.sizes["depth"]
else:
    labels = one_volume(rim or layers)
    region = io.load_mask(mask, labels) if mask else None
    if runs:
        echoes = len(runs) // len(events)
        loaded = [read_run(runs[k * echoes : (k + 1) * echoes], table) for k, table in enumerate(events)]
        run, design, contrast = loaded[0]
        picture = run.mean([dim for dim in ("te", "time") if dim in run.dims]).drop_vars("te", errors="ignore")
        picture.encoding["source"] = runs[0]
    else:
        picture = one_volume(activation, "give one map, or pass a run as --runs with --events")
    backdrop = io.resample(picture, labels)  # refuses images that do not overlap, before depth is measured
    if anatomy:
        backdrop = io.resample(one_volume(anatomy), labels, order=1)

# %%
if not profile:
    with io.blame(rim or layers):
        if rim:
            geometry = cortex.measure_depth(labels)
            count = bins = bins or 10
            depth_map, layer_map = geometry[depth], cortex.layers(geometry[depth], bins)
        else:
            count = laminar.layer_count(labels)
            bins, layer_map = bins or count, labels.fillna(0).round().astype(np.int16)
            depth_map = io.label((layer_map.where(layer_map > 0) - 0.5) / count, "1", "depth")
            if bins > count:
                raise ValueError(f"it has {count} layers, too few for {bins} bins; ask for at most {count}")
    layer_map.encoding["source"] = rim or layers
    used = (layer_map > 0) & region.values if mask else layer_map > 0
    if not used.any():
        raise io.InputError(f"{mask}: the mask covers no grey matter of {rim or layers}; draw it on the same scan")

ratio = laminar.rescale_peak_to_tail(peak_to_tail, bins)
if runs:
    each_run = []
    for k, (images, matrix, weights) in enumerate(loaded):
        # The cut-off spares the task's own rhythm, however slow it is.
        power = (timeseries.spectrum(matrix) ** 2).sum("condition")
        options = {"contrast": weights, "high_pass": min(1 / 128, float(power.idxmax("frequency")) / 2)}
        with io.blame([runs[k * echoes], events[k]]):
            voxels = laminar.layer_voxels(images, layer_map, count, bins, region)
            each_run.append(laminar.run_profile(voxels, matrix, ratio, **options))
        if k == 0:
            first_voxels, first_options = voxels, options
    with io.blame(runs):
        result = by_echo = laminar.average_runs(each_run)
    if "te" in result.dims:
        t2star = float(result["t2star"].median())
        if np.isnan(t2star):
            raise io.InputError(f"{runs[0]}: the signal does not fall with echo time; check the order of the echoes")
        result = result.sel(te=t2star, method="nearest")
else:
    if activation:
        with io.blame(activation):
            voxels = laminar.layer_voxels(picture, layer_map, count, bins, region)
            if not voxels["values"].any():
                raise ValueError("it is zero throughout the region; check that it is aligned and not thresholded")
        result = laminar.map_profile(voxels)
    result["deconvolved"] = laminar.deconvolve(result["mean"], ratio, bridge_gaps=True)
    result["deconvolved_sem"] = laminar.deconvolved_sem(result["covariance"], ratio)

filled = int(result["mean"].count())
if filled < max(2, bins / 2):
    raise io.InputError(
        f"{profile or mask or rim or layers}: only {filled} of {bins} depth bins hold data; "
        "use fewer bins, or a region that spans the cortex"
    )
result["deconvolved"].attrs["long_name"] = "deconvolved response"

# %% [markdown]
# ## The profile

# %%
measured, local = result["mean"], result["deconvolved"]
unit = "%" if measured.units == "%" else "the input's unit"
sign = 1 if measured.mean() >= 0 else -1
peak, local_peak = (float((sign * curve).idxmax("depth")) for curve in (measured, local))
upper = result.sel(depth=result["depth"] > 0.6).dropna("depth", subset=["mean"])
clear = (sign * upper["mean"]).min() > 0 if upper.sizes["depth"] else False
drained = float(100 * (1 - upper["deconvolved"].sum() / upper["mean"].sum())) if clear else np.nan
report.say(
    f"The measured response is strongest at depth {peak:.2f} and the deconvolved one at {local_peak:.2f} "
    "(0 is the white matter, 1 the pial surface). "
    + (f"The model puts {drained:.0f}% of the response above depth 0.6 down to draining. " if clear else "")
    + f"The peak-to-tail ratio used is {ratio:.4g} for {bins} bins"
    + ("." if bins == 10 else f", rescaled from {peak_to_tail:g} for ten.")
)

fig, (left, right) = plotting.subplots(1, 2, size=(4.4, 3.4), sharey=True)
profiles.band(left, measured, result["sem"], color=profiles.MEASURED, marker="o", label="measured")
profiles.band(left, local, result["deconvolved_sem"], color=profiles.DECONVOLVED, marker="o", label="deconvolved")
for factor, dashes in [(2, "--"), (1, "-"), (2 / 3, ":")]:
    other = laminar.deconvolve(measured, laminar.rescale_peak_to_tail(factor * peak_to_tail, bins), bridge_gaps=True)
    plotting.lines(right, other, color=profiles.DECONVOLVED, linestyle=dashes, label=f"{factor * peak_to_tail:.3g}")
left.set(title="Mean ± standard error" if result["sem"].count() else "Mean", ylabel=f"response ({unit})")
right.set(title="If the ratio were different", ylabel="")
left.legend()
right.legend(title="peak-to-tail for ten bins", title_fontsize=8)
for ax in (left, right):
    ax.axhline(0, color="0.8", lw=0.8, zorder=0)
report.figure(fig, "profile", basis="real data")

if filled < bins:
    empty = ", ".join(f"{d:.2f}" for d in measured["depth"][measured.isnull()].values)
    warnings.warn(f"No data at depth {empty}; what drains from there was estimated from the neighbours.", stacklevel=1)
if activation and bins > 3 and (typical := float(result["independent"].median())) < 20:
    report.say(
        f"A typical bin rests on only {typical:.0f} functional voxels, so a zigzag between neighbouring bins is most "
        "likely noise. Fewer bins (--bins) or a larger region would steady the profile."
    )
if not result["sem"].count():
    warnings.warn("There are no error bands: they need a column sem, several subjects or more voxels.", stacklevel=1)
deep, shallow = (float((sign * measured).where(third).mean()) for third in (result.depth < 1 / 3, result.depth > 2 / 3))
if deep > 1.5 * abs(shallow):
    order = f"labels 1 (CSF side) and 2 of {rim} are not swapped" if rim else "the first layer is the deepest"
    warnings.warn(
        f"The response is much stronger in deep cortex, which is rare in BOLD. Check that {order}.", stacklevel=1
    )
if (sign * local + 2 * result["deconvolved_sem"] < 0).any() and (sign * measured).min() > 0:
    warnings.warn(
        "The correction reverses the sign of some bins. Either the ratio is too low for these data, or they hold "
        "little draining (VASO, spin echo) and should not be deconvolved.",
        stacklevel=1,
    )
table = result.reset_coords()[["mean", "sem", "count", "deconvolved"]].to_dataframe().reset_index()
report.table(table, "profile")

# %%
if not profile:
    display(Markdown("## Where it was measured"))
    view = profiles.best_view(depth_map.where(used))
    if runs:
        nearest = run.sel(te=result["te"]) if "te" in run.dims else run
        fit = timeseries.glm(nearest, design, prewhiten="none", **first_options)
        picture = io.label(fit["percent_change"].where(fit["baseline"] > 5 * fit["noise"]), "%", "signal change")
        picture = picture.drop_vars("te", errors="ignore")
    shown = io.label(io.resample(picture, labels).isel(view).squeeze(), measured.units, "response")
    inside = used.isel(view).squeeze()
    fig, (left, right) = plotting.subplots(1, 2, size=(4.4, 3.8))
    under, window = (backdrop, {}) if anatomy or runs else (labels.clip(max=3), {"vmin": 0, "vmax": 7})
    plotting.image(left, under.isel(view).squeeze(), cmap="gray", colorbar=False, **window)
    title = "Depth over the " + ("anatomy" if anatomy else "mean image" if runs else "segmentation")
    plotting.image(left, depth_map.isel(view).squeeze().where(inside.values), vmin=0, vmax=1, title=title)
    reach = float(abs(shown.where(inside.values & np.isfinite(shown))).quantile(0.98)) or 1
    plotting.image(right, shown, signed=True, vmax=np.nan_to_num(reach, nan=1), title="Response, with the region")
    profiles.outline(right, inside)
    if min(inside.shape) > 1:
        report.figure(fig, "depth_map", basis="real data")

    sizes = [" × ".join(f"{size:.2g}" for size in io.voxel_size(image)) for image in (picture, labels)]
    report.say(
        f"The region holds {int(used.sum()):,} voxels of the {'rim' if rim else 'layer image'} ({sizes[1]} mm) and "
        f"{voxels.sizes['voxel']:,} usable functional voxels ({sizes[0]} mm); one slice is shown. "
        "Check that the depth map follows the cortex: no correction can mend a misalignment."
    )
    if rim:
        thickness = float(geometry["thickness"].where(used).median())
        result["thickness"] = io.label(xr.DataArray(thickness), "mm", "median cortical thickness")
        report.say(
            f"The median thickness is {thickness:.2f} mm, or {thickness / io.voxel_size(picture).min():.1f} functional "
            "voxels. More bins than that sample the profile more finely, but do not sharpen it."
        )
    usable = (np.isfinite(io.resample(picture, labels)) & used).sum() / used.sum()
    if activation and usable < 0.95:
        warnings.warn(f"{1 - usable:.0%} of the region is NaN or outside the map, and was left out.", stacklevel=1)
    if activation and (zeros := float((voxels["values"] == 0).mean())) > 0.05:
        warnings.warn(
            f"{zeros:.0%} of the region's voxels are exactly zero, and count as no response. A threshold distorts "
            "the profile: give the unthresholded map, and choose the region with --mask.",
            stacklevel=1,
        )
    report.image(depth_map.fillna(0), "depth")
    report.image(cortex.layers(depth_map, bins), "layers")

# %%
if "each" in result:
    display(Markdown("## One by one"))
    fig, axes = plotting.subplots(1, 2, size=(4.4, 3.2), sharey=True)
    profiles.people(axes[0], result["each"])
    profiles.people(axes[1], laminar.deconvolve(result["each"], ratio, bridge_gaps=True))
    axes[0].set(title="Measured, with mean ± standard deviation", ylabel=f"response ({unit})")
    axes[1].set(title="Deconvolved", ylabel="")
    report.figure(fig, "subjects", basis="real data")

if runs:
    display(Markdown("## Over time"))
    report.image(picture, "activation")
    fig, (left, right) = plotting.subplots(1, 2, size=(4.4, 3.0), width_ratios=[2, 1])
    series = result["series"].dropna("depth")
    for name, half in [("upper half", series["depth"] >= 0.5), ("deeper half", series["depth"] < 0.5)]:
        plotting.lines(left, series.where(half).mean("depth", keep_attrs=True), x="time", lw=1, label=name)
    task = design.sum("condition")
    left.fill_between(task["time"], 0, 1, task > task.max() / 2, color="0.92", transform=left.get_xaxis_transform())
    left.set_title("First run; the modelled response is shaded")
    left.margins(y=0.2)
    left.legend(ncols=2, loc="upper right")
    patch = first_voxels["values"].sel(te=result["te"]) if "te" in run.dims else first_voxels["values"]
    middle = first_voxels["weight"].sel(depth=slice(0.25, 0.75)).sum("depth") > 0
    resting = patch.isel(voxel=middle.values, time=(abs(task) < 0.15 * task.max()).values)[:5000]
    if resting.sizes["time"] >= 5 and resting.sizes["voxel"] >= 2:
        curve = noise.weisskoff_curve(resting)
        plotting.lines(right, curve, x="voxels", label="measured")
        right.loglog(curve["voxels"], curve[0] / np.sqrt(curve["voxels"]), "k:", label="if independent")
        right.set_title("Mid-cortex noise at rest")
        right.legend()
    else:
        right.set_axis_off()
    report.figure(fig, "time_course", basis="real data")
    report.say(
        (f"{len(events)} runs were averaged. The first, shown here and in the map," if events[1:] else "The run")
        + f" has {run.sizes['time']} volumes, {float(run['time'][1]):g} s apart. The contrast is "
        + ", ".join(f"{weight:+.3g} × {kind}" for kind, weight in contrast.items() if weight)
        + "."
    )

if runs and "te" in run.dims:
    display(Markdown("## Over echo time"))
    report.say(
        f"The median T2* at rest is {t2star:.1f} ms. The profile above is that of the nearest echo, "
        f"{float(result['te']):g} ms, since the peak-to-tail ratio holds for an echo time near T2*."
    )
    fig, axes = plotting.subplots(2, 2, size=(4.4, 2.9))
    for ax, name in zip(axes.flat, ["mean", "cnr", "t2star", "delta_r2star"], strict=True):
        plotting.lines(ax, by_echo[name])
    axes[1, 0].set_ylim(0, 1.2 * float(by_echo["t2star"].max()))
    report.figure(fig, "echoes", basis="real data")
    measures = ["mean", "sem", "deconvolved", "deconvolved_sem", "difference", "cnr", "t", "t2star", "delta_r2star"]
    report.table(by_echo[measures].to_dataframe(["te", "depth"]).reset_index(), "echoes")
    report.results(by_echo.drop_dims("time"), "echoes")

# %% [markdown]
# ## Uncertainty

# %%
if runs:
    errors = "from a fit to each bin's mean time series, so they include noise that voxels share"
elif activation:
    errors = (
        "from the scatter among functional voxels. Each counts once, however many finer voxels it covers; the column "
        "“independent” is their effective number. If the map was smoothed or upsampled, the errors are too small"
    )
else:
    errors = f"between the table's {result.sizes['subject']} profiles" if "each" in result else "the table's, if any"
report.say(f"The standard errors are {errors}. They leave out any error in the ratio or in the segmentation.")
columns = [name for name in ("deconvolved", "deconvolved_sem", "independent") if name in result]
report.table(result.reset_coords()[columns].to_dataframe().reset_index(), "uncertainty")

summary = result.drop_dims(["time", "other_depth", "subject"], errors="ignore")
for name, value, units, long_name in [
    ("peak_to_tail", ratio, "1", "peak-to-tail ratio used"),
    ("peak_depth", peak, "1", "depth of the strongest measured response"),
    ("deconvolved_peak_depth", local_peak, "1", "depth of the strongest deconvolved response"),
    ("drained_share", drained, "%", "share of the response above depth 0.6 that is put down to draining"),
]:
    summary[name] = io.label(xr.DataArray(value), units, long_name)
report.results(summary)

# %% [markdown]
# ## Methods

# %%
if profile:
    sampling = f"A profile of {bins} evenly spaced depths was read from a table. "
else:
    origin = f"{depth} depth, measured in a segmentation" if rim else f"depth, taken from an image of {count} layers"
    origin += " (Waehnert et al. 2014)" if rim and depth == "equivolume" else ""
    sampling = f"Functional voxels were averaged, without interpolation, in {bins} equal bins of {origin}. "
if runs:
    sampling += (
        f"Each bin's time series was fitted with a general linear model ({response} response, linear drift, cosines "
        f"slower than {1 / first_options['high_pass']:.0f} s, AR(1) noise), and runs were averaged. "
    )
report.say(
    f"{sampling}Draining was removed by deconvolution with a point spread function of one peak and a constant tail "
    f"towards the surface (Markuerkiaga 2018, Eq S7.1), at a peak-to-tail ratio of {ratio:.4g}"
    + ("." if bins == 10 else f" ({peak_to_tail:g} for ten bins, rescaled by Eq 7.2).")
)

# %% [markdown]
# The default ratio comes from a model of primary visual cortex for gradient-echo BOLD at 7 T and an echo time of 28 ms;
# `mesolib.laminar.point_spread` gives the spread for other settings. The model assumes a sustained response, averaged
# over a folded patch of cortex. It applies to signal changes, not to t- or z-scores, and it does not remove the signal
# of pial veins from the top bins.
#
# - Markuerkiaga I (2018). *On the laminar specificity of BOLD-based cortical activation profiles*. Thesis, Radboud
#   University, chapters 6, 7 and 9.
# - Waehnert MD et al. (2014). Anatomically motivated modeling of cortical laminae. *NeuroImage* 93:210.
