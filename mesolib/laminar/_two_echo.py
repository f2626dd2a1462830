"""Peak-to-tail ratios estimated from profiles at two or more echo times (Markuerkiaga 2018, Eqs 7.3 and S7.2)."""

import numpy as np
import xarray as xr
from scipy import optimize

from mesolib import io
from mesolib.laminar._deconvolution import pial_shares


def fit_peak_to_tail(
    profiles: xr.DataArray,
    *,
    pial: xr.DataArray | None = None,
    starts: int = 100,
    start_range: tuple[float, float] = (4.0, 8.0),
    seed: int = 0,
) -> xr.Dataset:
    """Fit one local response, and a peak and a tail for each echo, from many random starts, as in section 7.2.1.

    Only the difference between the echoes' ratios constrains them. Similar echoes leave the result to the starting
    range or to noise, so look at `peak_to_tail_misfit` before trusting it.

    Parameters
    ----------
    profiles
        Positive responses over ``(depth, te)``.
    pial
        Response just outside the cortex, over ``te``. If given, its share in the top bins is fitted too (Eq S7.2).
    starts, start_range, seed
        How many fits to run, and the range that their starting ratios are drawn from.

    Returns
    -------
    For each ``start``: ``peak_to_tail`` (over ``te``), ``local`` (over ``depth``, mean 1), ``pial_fraction`` and the
    root-mean-square ``misfit``. The thesis reports the median over starts.
    """
    profiles = _checked(profiles)
    echoes, bins = profiles.shape
    scale = float(profiles.max()) / 10  # the thesis bounds every unknown by 10, for responses of that order
    measured = profiles.to_numpy() / scale
    surface = np.zeros(echoes) if pial is None else pial.sel(te=profiles["te"]).to_numpy() / scale
    identity, below = np.eye(bins), np.tri(bins, k=-1)
    size = bins + 2 * echoes + (pial is not None)

    def unpack(x: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
        return x[:bins], x[bins : bins + echoes], x[bins + echoes : bins + 2 * echoes], x[bins + 2 * echoes :].sum()

    def residuals(x: np.ndarray) -> np.ndarray:
        local, peak, tail, fraction = unpack(x)
        model = np.outer(peak, local) + np.outer(tail, below @ local) + np.outer(surface, pial_shares(bins, fraction))
        return (model - measured).ravel()

    def jacobian(x: np.ndarray) -> np.ndarray:
        local, peak, tail, fraction = unpack(x)
        matrix = np.zeros((echoes, bins, bins + 2 * echoes + 1))
        for echo in range(echoes):
            matrix[echo, :, :bins] = peak[echo] * identity + tail[echo] * below
            matrix[echo, :, bins + echo] = local
            matrix[echo, :, bins + echoes + echo] = below @ local
        if pial is not None:
            matrix[..., -1] = np.outer(surface, np.arange(bins, 0, -1) * pial_shares(bins, fraction) / fraction)
        return matrix.reshape(echoes * bins, -1)[:, :size]

    rng = np.random.default_rng(seed)
    upper = np.r_[np.full(bins + 2 * echoes, 10.0), 1.0][:size]
    ratios, shapes, fractions, misfits = [], [], [], []
    for _ in range(starts):
        peak = rng.uniform(0, 10, echoes)
        first = np.r_[rng.uniform(0, 10, bins), peak, peak / rng.uniform(*start_range, echoes), rng.uniform()]
        fit = optimize.least_squares(residuals, first[:size].clip(max=upper), jacobian, (0, upper), ftol=1e-6)
        local, peak, tail, fraction = unpack(fit.x)
        ratios.append(peak / tail)
        shapes.append(local / local.mean())
        fractions.append(fraction)
        misfits.append(scale * np.sqrt(np.mean(fit.fun**2)))
    return xr.Dataset(
        {
            "peak_to_tail": (("start", "te"), ratios, {"units": "1", "long_name": "peak-to-tail ratio"}),
            "local": (("start", "depth"), shapes, {"units": "1", "long_name": "local response over its mean"}),
            "pial_fraction": ("start", fractions, {"units": "1", "long_name": "pial share of the top bin"}),
            "misfit": ("start", misfits, {"units": profiles.attrs.get("units", "1"), "long_name": "misfit"}),
        },
        coords=profiles.coords,
    )


def peak_to_tail_misfit(profiles: xr.DataArray, peak_to_tail: xr.DataArray) -> xr.DataArray:
    """Least root-mean-square misfit that Eq 7.3 can reach with the ratios of two echoes held fixed.

    Parameters
    ----------
    profiles
        Positive responses over ``(depth, te)``, at two echo times.
    peak_to_tail
        Ratios to try, over ``te`` and any other dims; the result is over those other dims, in the profiles' unit.
    """
    profiles = _checked(profiles)
    if profiles.sizes["te"] != 2:
        raise ValueError(f"the misfit is for two echoes, not {profiles.sizes['te']}; select two")
    measured, bins = profiles.to_numpy().ravel(), profiles.sizes["depth"]

    def least(ratios: np.ndarray) -> float:
        first, second = (np.eye(bins) + np.tri(bins, k=-1) / ratio for ratio in ratios)

        def squares(log_gain: float) -> float:  # given the second echo's gain, the local response is a linear fit
            return float(np.linalg.lstsq(np.vstack([first, np.exp(log_gain) * second]), measured)[1][0])

        guess = np.log(measured[bins:].sum() / measured[:bins].sum())
        return float(np.sqrt(optimize.minimize_scalar(squares, (guess - 0.1, guess + 0.1)).fun / measured.size))

    misfit = xr.apply_ufunc(least, peak_to_tail.sel(te=profiles["te"]), input_core_dims=[["te"]], vectorize=True)
    return io.label(misfit, profiles.attrs.get("units", "1"), "least misfit")


def _checked(profiles: xr.DataArray) -> xr.DataArray:
    if set(profiles.dims) != {"depth", "te"} or profiles.sizes["te"] < 2 or profiles.sizes["depth"] < 3:
        raise ValueError(f"expected at least 3 depths by 2 echoes and no other dim; got {dict(profiles.sizes)}")
    if not np.isfinite(profiles).all() or (profiles.sum("depth") <= 0).any():
        raise ValueError("the profiles must be finite and mainly positive; flip the sign of a negative response")
    return profiles.sortby("depth").transpose("te", "depth")
