# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3 (ipykernel)
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Deformation of a gyrus, and the false fMRI signal it causes

# %% tags=["parameters"]
rim: str = None  # file; rim (1 CSF side, 2 white-matter side, 3 grey) to take a gyrus from, by default a drawn one
slice: int = None  # index; slice of the rim, counted from 0, by default the middle one with grey matter
axis: str = None  # x|y|z; voxel axis across slices, by default the thin axis of a slab, or else z
crown: list[int] = []  # indices; the two voxel indices in the slice of a point near the crown, by default the tallest
outline: str = None  # file; in place of a rim, a table of points: surface (pial or white), x and y in mm
stiffening: float = 2.0  # %; rise of the active patch's shear modulus
swelling: float = 2.0  # %; rise of the active patch's volume
layers: list[int] = [1]  # 1; active layers, from 1 (outermost) to 6
segments: list[int] = [1]  # 1; active segments, numbered from the foot of the left wall as the first figure shows
segment_length: float = 2.5  # mm; length of a segment at mid-depth
voxel: float = 0.5  # mm; voxel size of the simulated images
element_size: float = 0.3  # mm; edge of the finite elements
out: str = None  # folder; where results are written

# %%
import warnings

import numpy as np
import xarray as xr

import mesolib
from mesolib import book, io, laminar, mechanics, plotting
from mesolib.plotting import gyrus as draw

report = book.Report("deformation", globals())
if rim and outline:
    raise io.InputError("--rim and --outline both give a gyrus; keep one")
if not rim and (slice is not None or axis or crown):
    raise io.InputError("--slice, --axis and --crown choose a gyrus in a rim; give --rim too")
limits = {"voxel": (voxel, 0.1, 5), "element-size": (element_size, 0.1, 2), "segment-length": (segment_length, 0.2, 30)}
for flag, (value, least, most) in limits.items():
    if not least <= value <= most:
        raise io.InputError(f"--{flag} is {value:g}; give a length from {least} to {most} mm")

with io.blame(rim or outline or "the drawn gyrus"):
    if rim:
        labels = mesolib.load(rim)
        gyrus = mechanics.trace_rim(labels, slice, crown or None, axis, segment_length)
        top = gyrus.placement @ [*gyrus.columns(np.array(gyrus.crown))[0], 1]
        source = f"The gyrus was traced in {rim}; its crown is at voxel {tuple(top.round().astype(int).tolist())}."
    elif outline:
        points = io.read_table(outline, required=["surface", "x", "y"], numeric=["x", "y"])
        surface = points.surface.astype(str).str.lower()
        if unknown := sorted(set(surface) - {"pial", "white"}):
            raise ValueError(f"it has the surface {unknown[0]!r}; mark each point as pial or white")
        pial, white = (points.loc[surface == name, ["x", "y"]] for name in ("pial", "white"))
        gyrus = mechanics.trace_outline(pial, white, segment_length)
        source = f"The gyrus was traced from {outline}."
    else:
        gyrus = mechanics.draw_gyrus(segment_length=segment_length)
        source = "The gyrus is a drawing with the dimensions of Zoraghi et al. (2021), not a scan."
    model = mechanics.Model(gyrus, element_size=element_size)
    deformation = model.deform(stiffening, swelling, layers, segments)
    parts = [model.deform(*loads, layers, segments).crown for loads in [(stiffening, 0), (0, swelling)]]
    second = None
    for factor in (1.6, 0.7):  # a thin gyrus may not take larger elements
        try:
            other = mechanics.Model(gyrus, element_size=factor * element_size)
            second = other.deform(stiffening, swelling, layers, segments)
            break
        except ValueError:
            continue
basis = "real data + simulation" if rim or outline else "simulation"

# %% [markdown]
# ## Movement

# %%
report.say(
    f"{source} A patch of {deformation.area:.2f} mm² stiffens by {stiffening:g}% and swells by {swelling:g}%. "
    f"The crown moves by {deformation.crown:.2f} µm ({parts[0]:.2f} µm from stiffening alone, {parts[1]:.2f} µm from "
    f"swelling alone), and no point by more than {deformation.largest:.2f} µm."
)
if second is None:
    warnings.warn("No second mesh could be solved, so the effect of the element size is unknown.", stacklevel=1)
else:
    drift = abs(second.crown - deformation.crown)
    report.say(f"With elements {factor:g} times the size, the crown's displacement differs by {drift:.2f} µm.")
if not -20 <= swelling <= 20:
    warnings.warn(
        "This swelling is far beyond what blood can cause. Contact and buckling are not modelled.", stacklevel=1
    )

fig, axes = plotting.subplots(1, 3 if stiffening else 2, size=(4, 4.2))
draw.layers(axes[0], deformation)
axes[0].set_title("Segments, and the active patch in red")
if stiffening:
    draw.stress(axes[1], model.prestress())
    axes[1].set_title("Prestress from flattening")
draw.displacement(axes[-1], deformation)
axes[-1].set_title("Displacement")
report.figure(fig, "displacement", basis=basis)
if rim:
    report.image(mechanics.displacement_map(gyrus, deformation, labels), "displacement")

# %% [markdown]
# ## False signal
#
# No tissue changes its own signal here: every change comes from movement. Changes are in percent of the brightest
# tissue's signal, since VASO nulls the outer layers.

# %%
images = mechanics.image_gyrus(deformation, voxel)
fig, axes = plotting.subplots(2, 3, size=(3.6, 3.4))
for (above, below), contrast in zip(axes.T, images.contrast.values, strict=True):
    shown = images.sel(contrast=contrast)
    plotting.image(above, shown.rest, cmap="gray", vmin=0, title=f"{contrast}, {voxel:g} mm")
    plotting.image(below, shown.difference, signed=True, vmax=float(abs(shown.difference).max()))
report.figure(fig, "images", basis=basis)

peak = io.label(abs(images.difference).max(["x", "y"]), "%", "peak change, of the brightest tissue")
rule = mechanics.pial_rule(deformation, voxel)
peaks = xr.Dataset({"peak_percent": peak, "rule_percent": rule}).reset_coords(drop=True)
report.table(peaks.to_dataframe().reset_index(), "peaks")

# %% [markdown]
# ## Beside a true response
#
# The false BOLD change along the middle of each wall, against the response that a vascular model of visual cortex gives
# at 7 T when flow rises by half in all layers.

# %%
profile = mechanics.artefact_profile(gyrus, deformation, [voxel]).sel(voxel=voxel)
te = float(mechanics.tissue_signals().te.sel(contrast="BOLD"))
true = laminar.simulate(field=[7], te=[te], voxel=voxel).signal_change.squeeze(drop=True)
fig, ax = plotting.subplots(size=(5, 3.4))
draw.artefact(ax, profile.change.sel(contrast="BOLD"), true)
ax.legend()
report.figure(fig, "depth", basis=basis)
columns = {"difference": "percent_of_brightest", "change": "percent_of_local_signal"}
report.table(profile.reset_coords(drop=True).rename(columns).to_dataframe().reset_index(), "profile")

summary = deformation[["crown", "crown_vector", "largest", "area"]].assign(
    crown_stiffness=io.label(parts[0], "µm", "crown displacement from stiffening alone"),
    crown_volume=io.label(parts[1], "µm", "crown displacement from swelling alone"),
    peak=peak,
    rule=rule,
    profile=profile.change,
)
report.results(xr.merge([summary, images], compat="override"))

# %% [markdown]
# ## Methods
#
# The gyrus was modelled in plane strain as a nearly incompressible neo-Hookean solid, with shear moduli of 1.4 kPa in
# grey and 1.9 kPa in white matter, clamped at its base and free at the pial surface (Zoraghi et al. 2021, Frontiers in
# Neuroscience 15:722366). It was solved with mixed Crouzeix–Raviart elements in scikit-fem (Gustafsson and McBain 2020,
# Journal of Open Source Software 5:2369). Six layers were placed at assumed equivolume depths. The prestress was that
# of flattening the cortex to its mean thickness; the effect of stiffening is proportional to it, and is the least
# certain result here. Images were reconstructed from the exact Fourier transform of the layers, with the paper's tissue
# values at 7 T. The rule is ΔS/S = C·D/V, for the step from layer 1 to CSF and the largest movement of the pial surface
# along its normal. The true response follows Markuerkiaga (2018, thesis, Radboud University, chapter 6). CSF flow,
# contact across sulci and the third dimension are not modelled.
