# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3 (ipykernel)
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Which patch, and which gyrus, moves the most?
#
# The more tissue swells, and the nearer it lies to the foot and to the surface, the further the crown moves. The shape
# of the gyrus changes the answer severalfold, so any one figure in micrometres describes one gyrus only.
#
# Zoraghi et al. (2021), Frontiers in Neuroscience 15:722366, Figure 6 and Supplementary Figure 3. The model is built in
# [chapter 1](ch1_gyrus.ipynb).

# %% tags=["parameters"]
width: float = 8.5  # mm; width of the gyrus
length: float = 15.3  # mm; from sulcal floor to crown
element_size: float = 0.3  # mm; edge of the finite elements
load: float = 10.0  # %; stiffening and swelling
rim_slice: int = 7  # index; slice of the real rim
out: str = None  # folder; where results are written

# %%
import numpy as np
import pandas as pd
import xarray as xr

import mesolib
from mesolib import book, datasets, io, mechanics, plotting
from mesolib.plotting import gyrus as draw

chapter = book.Chapter("zoraghi2021/ch3_place_and_shape", globals())
model = mechanics.Model(mechanics.draw_gyrus(width, length), element_size=element_size)

# %% [markdown]
# ## Layer by layer
#
# The same segment is activated in each layer in turn. Layers differ in thickness, so we also divide by the active area.

# %%
layer = io.coordinate("layer", range(1, 7), long_name="active layer (1 is outermost)")
by_layer = xr.concat([model.compare([load], layers=index).sel(increase=load) for index in layer.values], layer)
by_layer["per_area"] = io.label(by_layer.crown / by_layer.area, "µm/mm²", "displacement per area")

fig, axes = plotting.subplots(1, 2, size=(4.2, 3.2))
plotting.lines(axes[0], by_layer.crown, x="layer", marker="o")
plotting.lines(axes[1], by_layer.per_area, x="layer", marker="o")
axes[0].set_title("A  Whole segment")
axes[1].set_title("B  Per unit area")
chapter.figure(fig, "fig6", basis="simulation")
chapter.results(by_layer, "ch3_layers")

both = by_layer.sel(mechanism="both")
chapter.claim("strongest_layer", both.crown.idxmax("layer"))
chapter.claim("central_over_first", both.crown.sel(layer=3) / both.crown.sel(layer=1))
chapter.claim("per_area_ratio", both.per_area.sel(layer=1) / both.per_area.sel(layer=6))

# %% [markdown]
# Layer 3 wins because it is the thickest, which is an input of our drawing. Per unit area, swelling does most in the
# outer layers, which are furthest from the axis about which the gyrus bends. Stiffening follows the prestress instead,
# and in our gyrus that grows with depth.
#
# ## Larger patches, and patches further up

# %%
count = io.coordinate("segment", range(1, 5), long_name="segments")
experiments = {
    "A  One segment, moved up the wall": ("active segment", [{"segments": n} for n in count.values]),
    "B  Lengthened up the wall": ("number of segments", [{"segments": range(1, n + 1)} for n in count.values]),
    "C  Deepened from layer 1": ("number of layers", [{"layers": range(1, n + 1)} for n in count.values]),
}
moved, lengthened, deepened = (
    xr.concat([model.compare([load], **patch).crown.sel(increase=load) for patch in patches], count)
    for _, patches in experiments.values()
)
fig, axes = plotting.subplots(1, 3, size=(3.6, 3.2))
plotting.published(
    axes[1],
    [1, 4],
    [chapter.published(name) for name in ("one_segment", "four_segments")],
    label="published, stiffness",
    color="C0",
)
plotting.published(axes[2], [4], [chapter.published("four_layers")], label="published, volume", color="C1")
for ax, (title, (label, _)), result in zip(axes, experiments.items(), (moved, lengthened, deepened), strict=True):
    plotting.lines(ax, result, x="segment", marker="o")
    ax.set(title=title, xlabel=label, xticks=count.values)
chapter.figure(fig, "figS3", basis="simulation + published values")

chapter.claim("moved_segment", (moved.sel(segment=4) / moved.sel(segment=1)).max())
chapter.claim("one_segment", lengthened.sel(mechanism="stiffness", segment=1))
chapter.claim("four_segments", lengthened.sel(mechanism="stiffness", segment=4))
chapter.claim("four_layers", deepened.sel(mechanism="volume", segment=4))
gain = deepened.sel(mechanism="volume", segment=4) / deepened.sel(mechanism="volume", segment=1)
print(f"Four swelling layers move the crown {gain:.1f} times as far as one.")

# %% [markdown]
# A swelling patch higher on the wall has a shorter lever. The effects of neighbouring patches add.
#
# ## How much depends on our drawing?
#
# Each row changes one assumption about the outline, the patch, the support or the flattening. A coarser mesh is enough
# to compare them.

# %%
drawings = {
    "as drawn": {},
    "1.5 mm narrower": {"width": width - 1.5},
    "1.5 mm wider": {"width": width + 1.5},
    "4 mm shorter": {"length": length - 4},
    "4 mm longer": {"length": length + 4},
    "even thickness": {"crown_thickness": 2.4, "fundus_thickness": 2.4},
    "tight sulcus": {"fundus_radius": 0.75},
    "open sulcus": {"fundus_radius": 3},
    "leaning left": {"lean": -20},
    "leaning right": {"lean": 20},
    "patch half as long": {"segment_length": 1.25},
    "patch twice as long": {"segment_length": 5},
    "clamped further down": {"base": 8},
}
coarse = {"element_size": 5 / 3 * element_size}
variants = {}
for name, change in drawings.items():
    try:
        drawing = mechanics.draw_gyrus(**({"width": width, "length": length} | change))
        variants[name] = mechanics.Model(drawing, **coarse)
    except ValueError as error:
        print(f"Left out, {name}: {error}")
variants |= {f"flattened to {gap:.0%} thickness": mechanics.Model(model.gyrus, gap=gap, **coarse) for gap in (0.7, 1.3)}
shapes = [variant.compare([load]).crown.sel(increase=load) for variant in variants.values()]
shapes = xr.concat(shapes, io.coordinate("variant", list(variants)))

# %%
fig, axes = plotting.subplots(1, 3, size=(3.2, 4), sharey=True)
for ax, name in zip(axes, shapes.mechanism.values, strict=True):
    values = shapes.sel(mechanism=name)
    ax.barh(values.variant, values)
    ax.axvline(values.sel(variant="as drawn"), color="grey", linestyle=":")
    ax.set(title=name, xlabel=plotting.axis_label(values))
    print(f"{name}: {values.min():.1f} to {values.max():.1f} µm")
axes[0].invert_yaxis()
chapter.figure(fig, "ch3_shapes", basis="simulation")
chapter.table(shapes.to_pandas().add_suffix(" (µm)").reset_index(), "ch3_shapes")

# %% [markdown]
# Swelling is the robust effect: it follows the size of the patch and the slenderness of the gyrus. Stiffening ranges
# over more than an order of magnitude, and depends most on how far the cortex is squeezed when it is flattened, which
# nobody has measured and the paper does not state.
#
# ## A real gyrus
#
# The same model runs on a slice of a segmented 7 T scan. Its layers are surfaces of equal volume fraction from
# `cortex.measure_depth`, not traced cell layers.

# %%
files = chapter.data("A real gyrus", "laynii/sc_rim.nii.gz")
if files:
    rim = mesolib.load(files[0])
    traced = mechanics.trace_rim(rim, rim_slice)
    real = mechanics.Model(traced, element_size=element_size)
    swollen = real.deform(load, load)
    moving = mechanics.displacement_map(traced, swollen, rim).isel(z=rim_slice)
    i, j = np.nonzero(moving.notnull().values)
    near = {"x": slice(max(i.min() - 30, 0), i.max() + 30), "y": slice(max(j.min() - 30, 0), j.max() + 30)}

    fig, axes = plotting.subplots(2, 2, size=(4.2, 3.8))
    plotting.image(axes[0, 0], rim.isel(z=rim_slice, **near), cmap="gray", colorbar=False, title="The model in its rim")
    plotting.image(axes[0, 0], moving.isel(near), alpha=0.85)
    draw.layers(axes[0, 1], swollen)
    draw.stress(axes[1, 0], real.prestress())
    draw.displacement(axes[1, 1], swollen)
    chapter.figure(fig, "ch3_real_gyrus", basis="real data + simulation", credit=datasets.credit("laynii"))
    pair = {"drawn (µm)": by_layer.crown.sel(layer=1), "real (µm)": real.compare([load]).crown.sel(increase=load)}
    chapter.table(
        pd.DataFrame({name: value.to_series() for name, value in pair.items()}).reset_index(), "ch3_real_gyrus"
    )

# %% [markdown]
# Real cortex varies more in thickness and curvature than our drawing, so flattening strains its walls more, and
# stiffening can then matter as much as the paper suggests.
#
# ## Ours beside the paper's

# %%
chapter.ledger()

# %% [markdown]
# Ratios carry over from one gyrus to another better than micrometres do. The paper itself gives two values for 10%
# stiffening of one segment of layer 1, in its Figure 3A and its Supplementary Figure 3B, so its segments differ in
# size or place as well.
#
# ## Try this
#
# - Set `rim_slice` to 2, where another gyrus is the tallest.
# - Activate both walls with `model.deform(swelling=10, segments=[1, 11])`: most of the tilt cancels.
# - Use your own section: `mesolib report deformation --rim rim.nii.gz --slice 7 --out results`, or `--outline` with a
#   table of points.
