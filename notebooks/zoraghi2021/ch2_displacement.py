# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3 (ipykernel)
#     language: python
#     name: python3
# ---

# %% [markdown]
# # How far does a gyrus move when one patch of it is active?
#
# A patch at the foot that swells by a tenth tilts the whole gyrus, and moves its crown by tens of micrometres.
# Stiffening does much less in our gyrus than in the paper's, because it acts only through a prestress that is small
# where the patch lies.
#
# Zoraghi et al. (2021), Frontiers in Neuroscience 15:722366, Figures 3 to 5. The model is built in
# [chapter 1](ch1_gyrus.ipynb).

# %% tags=["parameters"]
width: float = 8.5  # mm; width of the gyrus
length: float = 15.3  # mm; from sulcal floor to crown
element_size: float = 0.3  # mm; edge of the finite elements
load_steps: int = 10  # 1; equal steps up to a load of 10% (the paper takes 20)
shear_moduli: list[float] = [800, 1400, 2500, 4000]  # Pa; of grey matter, for the sweep
bulk_moduli: list[float] = [0.5, 5]  # GPa; for the sweep
prestress_scales: list[float] = [0, 0.5, 1, 2, 4]  # 1; factors on the stress from flattening
out: str = None  # folder; where results are written

# %%
import numpy as np
import pandas as pd
import xarray as xr

from mesolib import book, io, mechanics, plotting
from mesolib.plotting import gyrus as draw

chapter = book.Chapter("zoraghi2021/ch2_displacement", globals())
model = mechanics.Model(mechanics.draw_gyrus(width, length), element_size=element_size)

# %% [markdown]
# ## Two ways for blood to move tissue
#
# *Swelling* by a fraction $v$ lengthens the patch's stress-free shape by $\sqrt{1 + v}$ in both directions of the
# plane. *Stiffening* by a fraction $s$ raises its shear modulus to $(1 + s)\mu$. At rest the prestress $S_0$ is
# balanced by whatever holds the fold in shape; the stiffer patch carries $(1 + s)S_0$, and the excess $s S_0$ is the
# load. We report the length of the displacement, $\sqrt{u_x^2 + u_y^2}$, at the top of the crown.

# %%
cases = {"stiffness": model.deform(10, 0), "volume": model.deform(0, 10), "both": model.deform(10, 10)}
fig, axes = plotting.subplots(1, 3, size=(3.7, 4.2))
for ax, letter, (name, case) in zip(axes, "ABC", cases.items(), strict=True):
    draw.displacement(ax, case)
    ax.set_title(f"{letter}  {name}, +10%: crown {case.crown:.1f} µm")
    chapter.claim(f"crown_{name}", case.crown)
chapter.figure(fig, "fig3", basis="simulation")

# %% [markdown]
# Swelling gives the paper's pattern: the patch (red) lengthens one side of the foot, and the gyrus leans away like a
# lever, so the crown moves although it is far from the activity. Stiffening tilts it the same way, but far less. Each
# panel has its own colour scale.
#
# ## Is the response linear, and do the two causes add?

# %%
sweep = model.compare(np.linspace(0, 10, load_steps + 1)[1:])
crown = sweep.crown
total = crown.sel(mechanism="stiffness", drop=True) + crown.sel(mechanism="volume", drop=True)
excess = io.label(crown.sel(mechanism="both", drop=True) - total, "µm", "both, minus the sum of the two")

fig, axes = plotting.subplots(1, 2, size=(4.2, 3.2))
for index, name in enumerate(cases):
    label = None if index else "published"
    plotting.published(axes[0], [10], [chapter.published(f"crown_{name}")], color=f"C{index}", label=label)
plotting.lines(axes[0], crown, x="increase", marker=".")
plotting.lines(axes[1], excess, x="increase", marker=".", color="black")
chapter.figure(fig, "fig4", basis="simulation + published values")
chapter.results(sweep, "ch2_loads")

slope = (crown * crown.increase).sum("increase") / (crown.increase**2).sum()
exponents = np.polyfit(np.log(crown.increase), np.log(crown.transpose("increase", ...)), 1)[0]
chapter.claim("slope_stiffness", slope.sel(mechanism="stiffness"))
chapter.claim("slope_volume", slope.sel(mechanism="volume"))
chapter.claim("linearity", exponents[np.argmax(abs(exponents - 1))])
chapter.claim("additivity", abs(excess).max())
chapter.claim("crown_2_percent", model.deform(2, 2).crown)

# %% [markdown]
# Each curve is close to a straight line. The causes do not quite add: a stiffer patch pushes harder when it swells,
# which gives a term in $s v$, the parabola on the right.
#
# ## Do the moduli matter?
#
# Table 3 spans the literature's values; white matter stays 1.4 times as stiff as grey.

# %%
ranges = {
    "tissue": ["grey matter", "white matter"],
    "least shear modulus (Pa)": min(shear_moduli) * np.array([1, 1.4]),
    "greatest shear modulus (Pa)": max(shear_moduli) * np.array([1, 1.4]),
    "least bulk modulus (GPa)": min(bulk_moduli),
    "greatest bulk modulus (GPa)": max(bulk_moduli),
}
chapter.table(pd.DataFrame(ranges), "table3")

# %% [markdown]
# The prestress comes from a strain, so it grows with $\mu$. Load and resistance then grow together, and the
# displacement cannot depend on $\mu$. If instead the prestress is held at its value in pascals, the displacement falls
# as $1/\mu$. We compute both.

# %%
axes_of_sweep = [
    io.coordinate("prestress", ["follows μ", "held in Pa"], long_name="prestress"),
    io.coordinate("shear", sorted(set(shear_moduli)), "Pa", "shear modulus of grey matter"),
    io.coordinate("bulk", sorted(set(bulk_moduli)), "GPa", "bulk modulus"),
    io.coordinate("stiffening", [2, 6, 10], "%", "stiffening"),
]
grid = xr.DataArray(
    np.nan, {axis.name: axis for axis in axes_of_sweep}, [axis.name for axis in axes_of_sweep], attrs=crown.attrs
)
for shear in grid.shear.values:
    for bulk in grid.bulk.values:
        variant = model.with_tissue(mechanics.Tissue(shear, 1.4 * shear, 1e9 * bulk, 1e9 * bulk))
        grid.loc[{"shear": shear, "bulk": bulk}] = [
            [variant.deform(percent, prestress=scale).crown for percent in grid.stiffening.values]
            for scale in (1, model.tissue.grey_shear / shear)
        ]
scaled = [model.compare([10], prestress=scale).crown.sel(increase=10) for scale in prestress_scales]
scaled = xr.concat(scaled, io.coordinate("scale", prestress_scales, long_name="factor on the prestress"))
chapter.results(xr.Dataset({"by_moduli": grid, "by_prestress": scaled}), "ch2_sweeps")

# %%
fig, axes = plotting.subplots(1, 3, size=(3.7, 3.2))
for ax, rule in zip(axes, grid.prestress.values, strict=False):
    plotting.lines(ax, grid.sel(prestress=rule, bulk=max(bulk_moduli)), x="shear", marker="o")
    ax.set(title=f"A  Prestress {rule}", ylim=(0, 1.4 * float(grid.max())))
plotting.lines(axes[2], scaled, x="scale", marker="o")
axes[2].axvline(1, color="grey", linestyle=":")
axes[2].set_title("B  Scaling the prestress, at 10%")
chapter.figure(fig, "fig5", basis="simulation")

# %% [markdown]
# Stiffening is proportional to the prestress. Swelling ignores it, which in this model is true by construction: the
# balanced part of the prestress is left out of the tissue's stiffness.
#
# The paper's supplement adds the bulk modulus, for 2% and 10% of stiffening. It makes no visible difference.

# %%
following = grid.sel(prestress="follows μ")
for name, percent in {"figS1": 2, "figS2": 10}.items():
    values = following.sel(stiffening=percent)
    fig, ax = plotting.subplots(size=(4.4, 3))
    plotting.lines(ax, values, x="shear", marker="o", alpha=0.7)
    ax.set(title=f"{percent}% stiffening; the curves coincide", ylim=(0, 2 * float(values.max())))
    chapter.figure(fig, name, basis="simulation")
    chapter.claim(f"sweep_{percent}_min", values.min())
    chapter.claim(f"sweep_{percent}_max", values.max())
ratio = following.isel(bulk=-1) / following.isel(bulk=0)
chapter.claim("bulk_negligible", ratio.values.flat[np.argmax(abs(ratio.values - 1))])

ends = np.array(
    [chapter.published("sweep_10_min"), chapter.published("crown_stiffness"), chapter.published("sweep_10_max")]
)
print("The paper's least, default and greatest displacement over 800, 1400 and 4000 Pa, in µm/kPa:")
print((ends / [0.8, 1.4, 4.0]).round(1))

# %% [markdown]
# ## Ours beside the paper's

# %%
chapter.ledger()

# %% [markdown]
# The displacements depend on an outline, a patch and supports that the paper does not print, and we did not adjust
# ours to meet them. [Chapter 3](ch3_place_and_shape.ipynb) shows that our drawing happens to leave little prestress in
# the patch, and that stiffening does far more in a real gyrus.
#
# Two differences are of another kind. The paper's three displacements over its range of $\mu$ are proportional to
# $\mu$, as printed above, and neither way of treating the prestress gives that in an elastic solid. Its two causes
# also add without the term in $s v$. Both would follow if the stiffening entered its simulation as an applied stress,
# against a resistance that stayed the same; the text does not let us confirm that.
#
# ## Try this
#
# - Add -1 to `prestress_scales`. That is the sign of the stress if the flat cortex was the relaxed one.
# - Raise `length` to 20: the lever is longer.
# - Run `mesolib report deformation --stiffening 5 --swelling 3 --out results`, with `--rim` for your own gyrus.
