# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3 (ipykernel)
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Planning a layer fMRI study
#
# What signal change, contrast-to-noise ratio (CNR) and leakage between layers should a protocol give, at which echo
# time, and from how many voxels? Everything on this page is a prediction of a model, under the assumptions at its end.

# %% tags=["parameters"]
fields: list[float] = [3, 7]  # T; field strengths to compare
voxel: float = 0.8  # mm; side of the cubic voxels
sequence: str = "GE"  # GE|SE; gradient echo or spin echo
te: list[float] = None  # ms; the echo times to choose from (by default a fine sweep)
voxels: int = 200  # 1; independent voxels averaged at each depth
snr: float = 100  # 1; signal over thermal noise in one image of a 1 mm³ voxel, extrapolated to zero TE
snr_field: float = 7  # T; field at which that SNR holds
fluctuation: float = 0.3  # 1; BOLD-like noise at rest, as a fraction of the response to a 50% rise in flow
instability: float = 0.5  # %; physiological noise that does not depend on echo time
flow: float = 50  # %; rise in blood flow that the task causes
coupling: float = 4  # 1; relative rise in flow over that in oxygen consumption
thickness: float = 2.5  # mm; thickness of the cortex
target_t: float = 5  # 1; t-score wanted at each depth
rates: str = "literature"  # literature|walk; source of the gradient-echo rates around vessels
out: str = None  # folder; where results are written

# %%
import numpy as np

from mesolib import book, io, laminar, plotting
from mesolib.physics import relaxation
from mesolib.physics.noise import temporal_snr

report = book.Report("protocol", globals())
report.require("fields")
limits = {
    "--fields": (fields, 0.2, 21, "field strengths in T"),
    "--snr-field": (snr_field, 0.2, 21, "a field strength in T"),
    "--voxel": (voxel, 0.05, 10, "the voxel's side in mm"),
    "--te": (te or [], 1, 500, "echo times in ms, not seconds"),
    "--target-t": (target_t, 0.1, 1000, "a t-score"),
    "--flow": (abs(flow), 1, 300, "a rise or fall in percent, not a fraction"),
}
for option, (values, low, high, meaning) in limits.items():
    for value in np.atleast_1d(values):
        if not low <= value <= high:
            raise io.InputError(f"{option} is {value:g}, outside {low:g} to {high:g}; give {meaning}")
fields = sorted(set(fields))
tissue_rate = relaxation.tissue_r2star if sequence == "GE" else relaxation.tissue_r2
echoes = sorted(set(te)) if te else np.arange(5.0, 2500 / tissue_rate(fields[0]))
try:
    cortex, activation = laminar.Cortex(thickness=thickness), laminar.Activation(flow, coupling)
    noise = laminar.Noise(snr, snr_field, fluctuation=fluctuation, instability=instability)
    plan = laminar.plan(
        fields, echoes, voxel, sequence, voxels=voxels, noise=noise, cortex=cortex, activation=activation, rates=rates
    )
except ValueError as error:
    raise io.InputError(f"these options do not describe a study: {error}") from error
# Two conditions of equal length give t = CNR √volumes / 2.
plan["volumes"] = io.label(np.ceil((2 * target_t / plan.cnr) ** 2), "1", "volumes for the target t-score")

# %% [markdown]
# ## In short
#
# A scan has one echo time for all depths. For each field, this is the one with the highest CNR on average over depth.
# The model knows nothing of signal dropout or of the time that a late echo costs, so lean towards earlier echoes.

# %%
chosen = abs(plan.cnr).mean("depth").idxmax("te")
at_chosen = plan.sel(te=chosen)
for field in fields:
    one = at_chosen.sel(field=field)
    middle = one.sel(depth=slice(0.4, 0.6)).mean("depth")
    report.say(
        f"At {field:g} T, the best echo time is {float(one.te):g} ms; every depth has reached 95% of its best CNR by "
        f"{one.earliest_te.max():g} ms. In the middle of the cortex, expect a signal "
        f"change of {middle.signal_change:.1f}% and a CNR of {abs(middle.cnr):.2f} per volume from {voxels} voxels. "
        f"Averaging about {middle.plateau_voxels:.0f} voxels ({middle.plateau_voxels * voxel**2:.0f} mm² of cortex) "
        f"brings the noise within 10% of its physiological floor. Reaching t = {target_t:g} at every depth takes "
        f"{one.volumes.max():.0f} volumes. Of the top bin's response, {one.leakage[-1]:.0f}% comes from below through "
        f"the veins; the peak-to-tail ratio for ten bins is {one.peak_to_tail:.1f}."
    )
if voxel > thickness / 2:
    report.say(
        f"Fewer than two voxels of {voxel:g} mm fit across {thickness:g} mm of cortex: layers cannot be told apart."
    )
if len(echoes) > 1 and np.isin(chosen, [echoes[0], echoes[-1]]).any():
    report.say("A chosen echo time is the first or last of those offered, so a better one may lie beyond them.")

# %%
fig, axes = plotting.subplots(2, 2, size=(3.8, 2.7))
for ax, name in zip(axes.flat, ("signal_change", "cnr", "leakage", "plateau_voxels"), strict=True):
    plotting.lines(ax, at_chosen[name], hue="field")
axes[1, 1].set(yscale="log", ylabel="voxels to the noise plateau")
fig.suptitle(f"{sequence}, {voxel:g} mm voxels, each field at its chosen echo time")
report.figure(fig, "profiles", basis="simulation")

# %% [markdown]
# ## Over depth, echo time and field
#
# The white line marks the best echo time at each depth.

# %%
shown = ("signal_change", "cnr", "leakage")
edges = np.r_[echoes[0] - 0.5, np.convolve(echoes, [0.5, 0.5])[1:-1], echoes[-1] + 0.5], np.linspace(0, 1, 11)
fig, axes = plotting.subplots(len(fields), 3, size=(3.3, 2.5), squeeze=False, sharex=True, sharey=True)
for column, name in zip(axes.T, shown, strict=True):
    for ax, field in zip(column, fields, strict=True):
        values = plan[name].sel(field=field)
        mesh = ax.pcolormesh(*edges, values, vmin=plan[name].min(), vmax=plan[name].max())
        ax.plot(plan.best_te.sel(field=field), plan.depth, color="white", marker=".")
        plotting.depth_axis(ax, "y")
        ax.set(title=f"{field:g} T", xlabel=plotting.axis_label(plan.te), ylim=(0, 1))
        ax.label_outer()
    fig.colorbar(mesh, ax=column, location="top", label=plotting.axis_label(plan[name]))
report.figure(fig, "maps", basis="simulation")

# %% [markdown]
# ## Echo time and averaging
#
# Left: CNR in the middle of the cortex, which is broad around its peak. Right: averaging removes thermal noise only, so
# CNR levels off; the dot marks where the noise is within 10% of its floor.

# %%
fig, (left, right) = plotting.subplots(1, 2)
central = plan.sel(depth=0.5, method="nearest")
plotting.lines(left, central.cnr, x="te", hue="field", marker="o" if te else "")
counts = np.geomspace(1, 10 * max(voxels, float(at_chosen.plateau_voxels.max())), 60)
for field in fields:
    one, colour = central.sel(field=field, te=chosen.sel(field=field)), plotting.field_colour(field)
    cnr = one.signal_change.item() / 100 * temporal_snr(one.snr.item(), one.physiological.item(), counts)
    right.semilogx(counts, cnr, color=colour)
    right.plot(one.plateau_voxels, np.interp(one.plateau_voxels, counts, cnr), "o", color=colour)
right.axvline(voxels, color="grey", ls=":")
right.set(xlabel="voxels averaged (dotted: as planned)", ylabel=plotting.axis_label(plan.cnr))
report.figure(fig, "averaging", basis="simulation")

# %% [markdown]
# ## The best echo time at each depth
#
# Times are in ms; signal change and leakage in percent. From `earliest_te` to `latest_te`, CNR stays within 5% of its
# best. `thermal_best_te` is the best choice for a single voxel, where thermal noise dominates. The other columns hold
# at `best_te`.

# %%
columns = ["best_te", "earliest_te", "latest_te", "thermal_best_te", *shown, "plateau_voxels", "volumes"]
best = plan.sel(te=plan.best_te)[columns].to_dataframe(["field", "depth"])[columns]
report.table(best.round(2).assign(plateau_voxels=np.ceil(best.plateau_voxels)).reset_index(), "best_te")
report.results(plan.assign(chosen_te=io.label(chosen, "ms", "echo time of highest mean CNR")))

# %% [markdown]
# ## Assumptions and methods

# %%
report.say(
    f"Cortex: {thickness:g} mm thick in ten bins, with the vessels of primary visual cortex, averaged over a folded "
    f"patch and blurred by {voxel:g} mm voxels. Flow changes by {flow:g}% at every depth, {coupling:g} times as much "
    "as oxygen consumption, and the response is steady. There are no pial veins, which add to the top bins of a real "
    "profile, and a spin echo has no T2* weighting from its readout, so its leakage is a lower bound. In a gradient "
    "echo, blood gives no signal from 7 T up, which understates the response at short echo times."
)
report.say(
    f"Noise: an image SNR of {snr:g} for 1 mm³ at {snr_field:g} T and TE = 0, proportional to voxel volume and to the "
    f"field to the power {noise.snr_exponent:g}; BOLD-like fluctuations of {fluctuation:g} times the standard "
    f"response; and {instability:g}% of other physiological noise. The defaults are round figures, not measurements. "
    "Repetition time, flip angle, bandwidth and acceleration enter only through that SNR, so measure it in a pilot "
    "scan and pass it as --snr. Thermal noise is independent between voxels and physiological noise is shared by all. "
    "The count of volumes assumes two conditions of equal length and noise that is independent over time, so it is a "
    "lower bound."
)

# %% [markdown]
# Profiles come from the vascular model of Markuerkiaga (2018, thesis, Radboud University, chapter 6), with relaxation
# rates after Uludağ, Müller-Bierl and Uğurbil (2009, NeuroImage 48:150), taken second-hand, and from a random walk
# around cylinders. Noise follows Krüger and Glover (2001, Magn Reson Med 46:631), as set out in chapter 4 of the
# thesis. Leakage is the share of the blurred response that the veins brought from deeper
# bins. Unstated inputs of the model move the peak-to-tail ratio by up to a half:
# `mesolib reproduce markuerkiaga2018/ch6` shows how.
