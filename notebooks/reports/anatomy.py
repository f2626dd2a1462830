# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3 (ipykernel)
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Relaxation times across the cortex
#
# T2* from multi-echo scans and T1 from MP2RAGE; with a segmentation, their course through the depth of the cortex; and
# with a point on the cortex, a flat map around it. This page holds as much of that as its inputs allow.

# %% tags=["parameters"]
echoes: list[str] = None  # file; multi-echo magnitudes: a 4D file for each run, or a file for each echo
te: list[float] = None  # ms; echo times, if there are no sidecars
fit: str = "weighted"  # weighted|loglinear|nonlinear; how the decay is fitted
phase_axes: list[str] = None  # direction; phase encoding of each run, such as RL AP LR PA
repair: bool = False  # flag; replace an echo that is brighter than the one before by the mean of its neighbours
upsample: int = 1  # factor; split voxels before runs are realigned and fitted (Gulban et al. use 2)
mask: str = None  # file; the region that is registered and summarised
crop: bool = False  # flag; fit only the box around the mask, to save time and memory
uni: list[str] = None  # file; the MP2RAGE UNI image of each run
inv2: list[str] = None  # file; the second inversion of each run, to register it by
b1: str = None  # file; achieved over nominal flip angle, aligned with the first UNI
mp2rage_tr: float = None  # ms; time between inversions
ti: list[float] = None  # ms; the two inversion times
flip_angles: list[float] = None  # degree; the two MP2RAGE flip angles
echo_spacing: float = None  # ms; time between excitations in a train
excitations: int = None  # count; length of a train before partial Fourier, usually the number of slices
partial_fourier: float = None  # fraction; partial Fourier along the train, such as 0.75
inversion_efficiency: float = 0.96  # fraction; of the MP2RAGE inversion pulse
image: str = None  # file; any other aligned image to profile and flatten
rim: str = None  # file; segmentation, labelled 1 (CSF side), 2 (white-matter side) and 3 (grey matter)
segmentation: str = None  # file; tissue labels or a FreeSurfer ribbon, in place of the rim
labels: list[int] = None  # label; grey matter, white matter and optionally CSF in the segmentation
probabilities: list[str] = None  # file; maps of grey matter, white matter and optionally CSF, in place of the rim
bins: int = 10  # count; depth bins
origin: list[int] = None  # voxel; I J K in the rim, from 0, of the centre of the patch to flatten
radius: float = 15.0  # mm; radius of the patch
out: str = None  # folder; where results are written

# %%
import contextlib
import re
import tomllib
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from IPython.display import Markdown, display

from mesolib import book, cortex, datasets, io, plotting, relaxometry
from mesolib.plotting import cortex as cortex_plots
from mesolib.plotting import profiles

report = book.Report("anatomy", globals())
echoes, uni, inv2 = (paths or [] for paths in (echoes, uni, inv2))
tissues = rim or segmentation or probabilities

if not (echoes or uni or tissues):
    raise io.InputError("there is nothing to analyse; give --echoes, --uni or --rim")
if sum(map(bool, (rim, segmentation, probabilities))) > 1:
    raise io.InputError("--rim, --segmentation and --probabilities do the same job; give one of them")
for needed, flag, dependants in [
    (echoes, "--echoes", "te phase_axes repair"),
    (uni, "--uni", "inv2 b1 mp2rage_tr ti flip_angles echo_spacing excitations partial_fourier"),
    (tissues, "--rim", "origin image"),
    (segmentation, "--segmentation", "labels"),
    (mask, "--mask", "crop"),
]:
    for name in dependants.split():
        if globals()[name] and not needed:
            raise io.InputError(f"--{name.replace('_', '-')} needs {flag}; give that too, or leave it out")
for kept, rule in [
    (2 <= bins <= 200, f"--bins is {bins}; give a number from 2 to 200"),
    (1 <= upsample <= 4, f"--upsample is {upsample}; give a factor from 1 to 4"),
    (radius > 0, f"--radius is {radius:g}; give a positive length in mm"),
    (not origin or len(origin) == 3, f"--origin is {origin}; give three voxel indices"),
    (not labels or len(labels) >= 2, "--labels is too short; give the grey-matter label, then the white-matter label"),
    (not probabilities or len(probabilities) in (2, 3), "--probabilities takes grey, white and optionally CSF maps"),
    (len(inv2) == len(uni) or (not inv2 and len(uni) == 1), "runs are aligned by --inv2; give one for each --uni"),
]:
    if not kept:
        raise io.InputError(rule)


# %%
def real_valued(path):
    volume = io.load(path)
    if not isinstance(volume, xr.DataArray) or volume.ndim != 3 or volume.dtype.kind == "c":
        raise io.InputError(f"{path}: it is not one real-valued volume; give a 3D image")
    return volume.drop_vars("te", errors="ignore")


def read_run(paths):
    run = io.load(paths, te=te or None)
    if "te" not in run.dims:
        raise io.InputError(f"{paths[0]}: no echo times, or only one echo; give two or more echoes, and --te in ms")
    run = abs(run) if run.dtype.kind == "c" else run
    run = run.mean("time", keep_attrs=True) if "time" in run.dims else run
    run.encoding["source"] = paths[0]
    return run


def files_by_run():
    """Several files are several runs if each holds all echoes, or if --phase-axes says how many runs they make."""
    if len(echoes) > 1:
        first = io.load(echoes[0])
        if "te" in first.dims or (te and "te" not in first.coords and first.sizes.get("time") == len(te)):
            return [[path] for path in echoes]
    count = len(phase_axes or "x")
    size = len(echoes) // count if len(echoes) % count == 0 else len(echoes)
    return [echoes[start : start + size] for start in range(0, len(echoes), size)]


def stored_direction(path):
    named = re.search(r"_dir-(RL|LR|AP|PA|IS|SI)[_.]", Path(path).name)
    return named[1] if named else str(io.sidecar(path).get("PhaseEncodingDirection") or "")


def read_protocol():
    """Each setting from its option, else from the BIDS sidecar, else (with a warning) from Gulban et al."""
    settings = {}
    with io.blame(uni[0]):
        stored = {
            key: np.ravel(value) for key, value in io.sidecar(uni[0]).items() if isinstance(value, int | float | list)
        }
        for name, key, size, scale in [
            ("tr", "RepetitionTimePreparation", 1, 1000),
            ("ti", "InversionTime", 2, 1000),
            ("flip_angles", "FlipAngle", 2, 1),
            ("echo_spacing", "RepetitionTimeExcitation", 1, 1000),
            ("excitations", "NumberShots", 1, 1),
        ]:
            if len(stored.get(key, ())) == size:
                settings[name] = (stored[key].astype(float) * scale).squeeze().tolist()
        if len(stored.get("NumberShots", ())) == 2:
            before, after = stored["NumberShots"].astype(float).tolist()
            settings |= {"excitations": 2 * after, "partial_fourier": (before + after) / max(2 * after, 1)}
        typed = {"tr": mp2rage_tr, "ti": ti, "flip_angles": flip_angles, "echo_spacing": echo_spacing}
        typed |= {"excitations": excitations, "partial_fourier": partial_fourier}
        settings |= {name: value for name, value in typed.items() if value not in (None, [])}
        if "excitations" in settings:
            settings.setdefault("partial_fourier", 1.0)
        paper = tomllib.loads(datasets.resource("data/gulban2021/protocols.toml").read_text(encoding="utf-8"))
        assumed = {name: paper["mp2rage"][name] for name in typed if name not in settings}
        protocol = relaxometry.Mp2rageProtocol(**settings, **assumed, inversion_efficiency=inversion_efficiency)
    if assumed:
        flags = {name: "--" + ("mp2rage-tr" if name == "tr" else name.replace("_", "-")) for name in assumed}
        listed = ", ".join(" ".join([flags[name], *map(str, np.ravel(value))]) for name, value in assumed.items())
        warnings.warn(
            f"T1 is wrong unless the scan had these settings, assumed after Gulban et al.: {listed}. Give your own.",
            stacklevel=1,
        )
    return protocol


# %%
runs, directions = [], None
if echoes:
    groups = files_by_run()
    if phase_axes and len(phase_axes) != len(groups):
        raise io.InputError(f"{echoes[0]}: {len(groups)} run(s) but {len(phase_axes)} --phase-axes; give one a run")
    runs = [read_run(paths) for paths in groups]
    for paths, run in zip(groups, runs, strict=True):
        if run.sizes["te"] != runs[0].sizes["te"] or not np.allclose(run.te, runs[0].te, atol=0.01):
            raise io.InputError(
                f"{paths[0]}: its echo times differ from those of {echoes[0]}; give runs of one protocol"
            )
    directions = phase_axes or [stored_direction(paths[0]) for paths in groups]
    directions, run = directions if all(directions) else None, None
unis = [real_valued(path) for path in uni]
guides = [io.match_grid(real_valued(path), own) for path, own in zip(inv2, unis, strict=False)]
if uni:
    protocol = read_protocol()
    transmit = io.resample(real_valued(b1), unis[0], order=1) if b1 else 1.0
    for path, own in zip(uni, unis, strict=True):
        with io.blame([path, b1] if b1 else path):  # a thinned-out copy shows a wrong scale at once
            thin = {dim: slice(None, None, 1 + own.sizes[dim] // 32) for dim in own.dims}
            relaxometry.mp2rage_t1(
                own.isel(thin), protocol, float(transmit.where(transmit > 0).median()) if b1 else 1.0
            )

if tissues:
    with io.blame(tissues):
        if rim:
            ribbon = real_valued(rim)
        elif probabilities:
            ribbon = cortex.rim_from_probabilities(*map(real_valued, probabilities))
        elif labels:
            named = {"grey": labels[0], "white": labels[1], "csf": labels[2:] or None}
            ribbon = cortex.rim_from_labels(real_valued(segmentation), **named)
        elif (found := real_valued(segmentation)).max() > 40:
            ribbon = cortex.rim_from_ribbon(found)
        else:
            raise ValueError("tools number tissues differently; give --labels GREY WHITE (2 3 for FSL FAST)")
        cortex.check_rim(ribbon)
    ribbon = io.like(ribbon, np.nan_to_num(ribbon.values).round().astype(np.uint8), long_name="rim")
    ribbon.encoding["source"] = rim or segmentation or probabilities[0]
    # Images that the segmentation does not fit are refused here, before the long steps.
    scans = [runs[0].isel(te=0, drop=True)] if runs else []
    for scan in scans + ([] if runs and inv2 else unis[:1]):
        io.resample(scan, ribbon)
    scans = scan = found = None
    other = io.resample(real_valued(image), ribbon) if image else None


def region_on(template):
    return io.load_mask(mask, template) if mask else None


region = region_on(runs[0] if runs else unis[0] if uni else ribbon)

# %%
summary, volumes, maps, methods = xr.Dataset(), {}, {}, []
main_maps = ("t2star", "r2star", "s0", "t2star_status", "t1", "t1_status", "depth", "thickness", "curvature")


def note(name, value, units, long_name):
    summary[name] = io.label(xr.DataArray(float(value)), units, long_name)


def write(name, volume):
    """Every map is a NIfTI file. The main ones are also kept for results.nc, unless they would crowd the memory."""
    volume = volume.drop_vars("status", errors="ignore")
    report.image(volume, name)
    if name in main_maps and volume.size <= 50e6:
        volumes[name] = volume


def describe(values, status, inside, name):
    """Quartiles of a map, and why voxels have no value."""
    low, middle, high = np.nanquantile(values.values[inside.transpose(*values.dims).values], [0.25, 0.5, 0.75])
    note(f"{name}_median", middle, "ms", f"median {values.long_name}")
    report.say(
        f"Over {int(inside.sum()):,} voxels ({'the mask' if mask else 'those with signal'}), {values.long_name} has a "
        f"median of {middle:.1f} ms and quartiles of {low:.1f} and {high:.1f} ms. Nothing is clipped; "
        f"{name}_status.nii.gz holds each voxel's code from this table."
    )
    rows = [
        (
            int(code),
            code.name.lower().replace("_", " "),
            int((status == code).sum()),
            int(((status == code) & inside).sum()),
        )
        for code in relaxometry.Status
    ]
    counts = pd.DataFrame(rows, columns=["code", "status", "voxels", "voxels in the region"])
    report.table(counts[counts["voxels"] > 0], f"{name}_status")


def with_signal(signal):
    strength = signal.mean("te", skipna=False)
    usable = np.isfinite(strength) & (strength > 0)
    return usable & (strength > 0.2 * np.quantile(strength.values[usable.values], 0.99)) if usable.any() else usable


def middle_slice(inside):
    across = min("zyx", key=inside.sizes.get)
    filled = np.flatnonzero(inside.any([dim for dim in "xyz" if dim != across]))
    return {across: [filled[len(filled) // 2] if filled.size else 0]}


def show(images, inside, name, view=None, outline=None):
    """One slice through a region; `images` maps titles to a volume and its colour map."""
    view = view or middle_slice(inside)
    if sum(size > 1 for size in inside.isel(view).shape) < 2:
        return
    fig, axes = plotting.subplots(1, len(images), size=(3.9, 3.4), squeeze=False)
    for ax, (title, (volume, colours)) in zip(axes.flat, images.items(), strict=True):
        plane = volume.isel(view).squeeze()
        known = plane.values[inside.isel(view).squeeze().values & np.isfinite(plane.values)]
        limits = dict(zip(("vmin", "vmax"), np.percentile(known, [1, 97]), strict=True)) if known.size else {}
        style = {"signed": True} if colours == "signed" else {"cmap": colours, **limits}
        plotting.image(ax, plane, title=title, **style)
        if outline is not None:
            cortex_plots.borders(ax, outline.isel(view))
    report.figure(fig, name, basis="real data")


def motion_table(motion, name):
    columns = {"run": motion.run, "shift (mm)": motion["shift"], "rotation (degrees)": motion.rotation}
    report.table(pd.DataFrame(columns).round(3), name)


def require_grey(used):
    if not used.any():
        raise io.InputError(
            f"{mask or ribbon.encoding['source']}: the region holds no grey matter with a depth; check it"
        )
    return used


if tissues:
    used = require_grey((ribbon == 3) & region_on(ribbon) if mask else ribbon == 3)
    if origin:
        with io.blame(tissues):
            flat_position = cortex.flat_coordinates(ribbon, origin, radius)
        used = require_grey(used & flat_position.u.notnull())

# %%
if runs:
    display(Markdown("## T2*"))
    grid = relaxometry.crop(runs[0], region, margin=2) if crop else runs[0]
    with io.blame(echoes):
        if len(runs) > 1:
            motion = relaxometry.estimate_motion(runs, region)
            signal = relaxometry.combine_runs(runs, motion, directions, upsample, grid)
        else:
            signal = relaxometry.upsample(grid, upsample) if upsample > 1 else grid
        signal = relaxometry.repair_decay(signal) if repair else signal
    inside = region_on(signal) if mask else with_signal(signal)
    view = middle_slice(inside)
    first = io.label(signal.isel(te=0, drop=True).isel(view).copy(), "a.u.", "signal")
    with io.blame(echoes):
        decay = relaxometry.fit_t2star(signal, fit)
    times = ", ".join(f"{time:g}" for time in signal.te.values)
    grid = io.like(grid, np.broadcast_to(np.float32(0), grid.shape[:3]))
    del runs, signal  # the echoes are most of the memory
    if (decay.t2star.notnull() & inside).sum() <= 0.2 * inside.sum():
        raise io.InputError(
            f"{echoes[0]}: hardly any voxel has a positive signal that falls with echo time; "
            "give magnitude images, and check the order of the echo times"
        )
    for name in ("t2star", "r2star", "s0"):
        write(name, decay[name])
    write("t2star_status", decay.status)
    maps["t2star"] = decay.t2star
    describe(decay.t2star, decay.status, inside, "t2star")
    plane, visible = decay.isel(view).copy(deep=True), inside.isel(view)
    shown = {"First echo": (first, "gray"), "S0": (plane.s0, "gray"), "T2*": (plane.t2star.where(visible), "viridis")}
    show(shown, visible, "t2star")
    s0, decay = decay.s0 if guides else None, None

    if upsample > 1:
        methods.append(f"Echoes were upsampled {upsample}-fold with cubic splines.")
    if len(groups) > 1:
        motion_table(motion, "motion")
        note("largest_shift", motion["shift"].max(), "mm", "largest head shift between runs")
        methods.append(
            f"{len(groups)} runs were aligned rigidly with the first (SimpleITK, mutual information) and averaged"
            + (
                f" for each phase-encoding axis ({', '.join(directions)}); the voxelwise minimum over axes was kept "
                "against displaced arterial signal (Gulban et al. 2021)."
                if directions
                else "."
            )
        )
        if not directions:
            report.say("The runs were simply averaged. Give --phase-axes to composite runs of different axes.")
    if repair:
        methods.append("Echoes brighter than the one before were replaced by the geometric mean of their neighbours.")
    how = {"weighted": "weighted log-linear", "loglinear": "log-linear", "nonlinear": "non-linear"}[fit]
    methods.append(f"T2* was fitted to echoes at {times} ms by {how} least squares.")

# %%
if uni:
    display(Markdown("## T1"))
    uniform, to_echoes = unis[0], np.eye(4)
    if not (echoes and guides):
        grid = relaxometry.crop(uniform, region_on(uniform), margin=2) if crop else uniform
    if guides:
        with io.blame(inv2):
            motion = relaxometry.estimate_motion(guides, None if echoes else region)
            if echoes:
                to_echoes = relaxometry.register_rigid(guides[0], s0, inside)
            # Both motions in one step, so that the images are interpolated once.
            both = motion.assign(matrix=motion.matrix.copy(data=motion.matrix.values @ to_echoes))
            uniform = relaxometry.combine_runs(unis, both, upsampling=upsample, grid=grid)
    else:
        uniform = relaxometry.upsample(grid, upsample) if upsample > 1 else grid
    if b1:
        transmit = relaxometry.apply_rigid(transmit, to_echoes, uniform)
    with io.blame(uni):
        t1 = relaxometry.mp2rage_t1(uniform, protocol, transmit)
    status, t1 = t1.status.drop_vars("status"), t1.drop_vars("status")
    inside = region_on(t1) if mask else uniform.notnull() & (uniform != 0)
    if not (t1.notnull() & inside).any():
        raise io.InputError(f"{uni[0]}: no voxel has a value that this protocol can give; check image and protocol")
    write("t1", t1)
    write("t1_status", status)
    maps["t1"] = t1
    describe(t1, status, inside, "t1")
    show({"UNI": (io.label(uniform, "a.u.", "UNI"), "gray"), "T1": (t1, "viridis")}, inside, "t1")
    if len(unis) > 1:
        motion_table(motion, "mp2rage_motion")
        methods.append(f"{len(unis)} UNI images were aligned rigidly by their second inversions and averaged.")
    if echoes and guides:
        methods.append("UNI was moved to the echoes' grid by rigid registration of the second inversion to S0.")
    elif echoes:
        report.say("The UNI image is taken to be aligned with the echoes already. Give --inv2 to register it.")
    methods.append(
        f"T1 was read from the MP2RAGE signal equations (Marques et al. 2010) with TR {protocol.tr:g} ms, "
        f"TI {protocol.ti} ms, flip angles {protocol.flip_angles} degrees, {protocol.excitations:g} excitations "
        f"{protocol.echo_spacing:g} ms apart, partial Fourier {protocol.partial_fourier:g} and inversion efficiency "
        f"{inversion_efficiency:g}, " + ("with a B1 map." if b1 else "without B1 correction.")
    )

# %%
if tissues:
    display(Markdown("## Depth"))
    with io.blame(tissues):
        geometry = cortex.measure_depth(ribbon)
    used = require_grey(used & geometry.equivolume.notnull())
    write("depth", geometry.equivolume)
    for name in ("equidistant", "thickness", "curvature", "beyond"):
        write(name, geometry[name])
    geometry = geometry.drop_vars("equidistant")
    write("layers", cortex.layers(geometry, bins))
    if not rim:
        write("rim", ribbon)
    note("thickness_median", np.median(geometry.thickness.values[used.values]), "mm", "median cortical thickness")
    report.say(
        f"The {'patch' if origin else 'region'} holds {int(used.sum()):,} grey-matter voxels, with median thickness "
        f"{float(summary.thickness_median):.2f} mm. Depth is 0 at the white matter and 1 at the pial surface."
    )
    section = profiles.best_view(geometry.equivolume.where(used))
    colours = {"equivolume": "viridis", "thickness": "viridis", "curvature": "signed"}
    show(
        {name.capitalize(): (geometry[name], colour) for name, colour in colours.items()},
        used,
        "depth",
        section,
    )
    methods.append("Equi-volume depth (Waehnert et al. 2014) was measured on the voxel grid of the segmentation.")

    maps = {name: io.resample(values, ribbon) for name, values in maps.items()} | ({"image": other} if image else {})
    for name, values in list(maps.items()):
        covered = float((values.notnull() & used).sum() / used.sum())
        if covered < 0.9:
            warnings.warn(
                f"Only {covered:.0%} of the region's grey matter has a value of {values.long_name}.", stacklevel=1
            )
        if not covered:
            del maps[name]

# %%
if tissues and maps:
    display(Markdown("## Profiles"))
    report.say("Check that the borders (blue: white matter, orange: pial) follow the images; they are not registered.")
    show({values.long_name: (values, "gray") for values in maps.values()}, used, "borders", section, ribbon)
    fig, axes = plotting.subplots(1, len(maps), size=(4.8, 3.5), squeeze=False)
    tables = []
    for ax, (name, values) in zip(axes.flat, maps.items(), strict=True):
        cortex_plots.histogram(ax, cortex.depth_histogram(values, geometry, mask=used))
        profile = cortex.depth_profile(values, geometry, bins, mask=used)
        summary[f"{name}_profile"] = profile["median"]
        tables.append(profile.reset_coords(drop=True).to_dataframe().reset_index().assign(quantity=name))
    report.figure(fig, "profile", basis="real data")
    report.say("The curves are the median and the 5th and 95th percentiles. Relaxation times in the table are in ms.")
    report.table(pd.concat(tables)[["quantity", *tables[0].columns[:-1]]], "profile")
    methods.append(f"Maps were sampled at the segmentation's voxels (nearest neighbour) and sorted into {bins} depths.")

# %%
if origin:
    display(Markdown("## The flattened patch"))
    for name in ("u", "v", "distortion"):
        write(name, flat_position[name])
    note("distortion_median", flat_position.distortion.median(), "1", "median change of length in flattening")
    report.say(f"Flattening changed lengths by a median of {float(summary.distortion_median):.2%}.")
    sources = {"curvature": geometry.curvature, "distortion": flat_position.distortion} | maps
    flat = xr.Dataset({name: cortex.flatten_patch(v, flat_position, geometry, bins=21) for name, v in sources.items()})
    report.results(flat, "flat")
    vessels = None
    if "t2star" in maps:
        try:
            vessels = cortex.detect_vessels(flat.t2star)
        except ValueError as error:
            report.say(f"Vessels were not looked for: {error}.")
    fig, axes = plotting.subplots(1, len(sources), size=(3.7, 3.3))
    for ax, name in zip(axes, sources, strict=True):
        title = name if name in ("curvature", "distortion") else sources[name].long_name
        projection = io.label(cortex.median_projection(flat[name]), sources[name].units, "median over depth")
        plotting.image(ax, projection, signed=name == "curvature", title=title)
        if name == "t2star" and vessels is not None:
            ax.scatter(vessels.u, vessels.v, s=60, facecolors="none", edgecolors="red", linewidths=0.7)
    report.figure(fig, "flat", basis="real data")
    methods.append(f"A disc of radius {radius:g} mm was flattened along the mid-surface and projected by its median.")
    if vessels is not None:
        note("vessel_count", vessels.sizes["vessel"], "1", "penetrating vessels found")
        report.say(
            f"{vessels.sizes['vessel']} dark spots run through the middle depths, as penetrating veins do (circled)."
        )
        report.table(vessels.to_dataframe().reset_index(), "vessels")
        methods.append("Penetrating vessels were sought with a matched filter in the flat T2* map.")

# %%
if origin and maps:
    dips = {}
    for name, values in maps.items():
        try:
            dips[name] = cortex.stria_dip(flat[name])
        except ValueError as error:
            report.say(f"No mid-cortical dip was fitted to {values.long_name}: {error}.")
    if dips:
        display(Markdown("## A dip in the middle of the cortex"))
        report.say(
            "In primary visual cortex, the stria of Gennari shortens T2* and T1 at mid-depth. A dip counts as detected "
            "when the 95% interval of its amplitude lies above zero."
        )
        fig, axes = plotting.subplots(1, len(dips), size=(4.4, 3.2), squeeze=False)
        for ax, (name, dip) in zip(axes.flat, dips.items(), strict=True):
            cortex_plots.dip(ax, dip, "Detected" if dip.detected else "Not detected")
            note(f"{name}_dip", dip.amplitude, maps[name].units, f"mid-cortical dip in {maps[name].long_name}")
        report.figure(fig, "stria", basis="real data")
        rows = [
            {"quantity": name} | {key: v.item() for key, v in dip.items() if not v.ndim} for name, dip in dips.items()
        ]
        report.table(pd.DataFrame(rows), "stria")
        methods.append("The dip is a Gaussian on a parabola, with intervals from resampling tiles of the patch.")

# %%
# A netCDF file has one grid; maps on another are in their NIfTI files alone.
for name, volume in volumes.items():
    with contextlib.suppress(io.InputError):
        summary["equivolume" if name == "depth" else name] = io.match_grid(volume, next(iter(volumes.values())))
report.results(summary)

# %% [markdown]
# ## Methods

# %%
report.say(" ".join(methods))

# %% [markdown]
# - Gulban OF et al. (2021). Mesoscopic quantification of cortical architecture in the living human brain. *bioRxiv*,
#   doi:10.1101/2021.11.25.470023.
# - Marques JP et al. (2010). MP2RAGE, a self bias-field corrected sequence for improved segmentation and T1-mapping at
#   high field. *NeuroImage* 49:1271.
# - Waehnert MD et al. (2014). Anatomically motivated modeling of cortical laminae. *NeuroImage* 93:210.
