"""The BOLD signal of a voxel that holds one kind of vessel. `mesolib.laminar` models a whole cortex."""

import numpy as np
import xarray as xr

from mesolib import io
from mesolib.physics import relaxation, vessels

__all__ = ["signal_change"]

Values = float | xr.DataArray


def signal_change(
    radius: Values,
    te: Values,
    field: Values,
    sequence: str = "GE",
    *,
    saturation: tuple[Values, Values] = (0.6, 0.7),
    blood_volume: Values = 2.5,
    angle: float | None = None,
) -> xr.Dataset:
    """Change in the summed signal of tissue and blood when only oxygenation changes (Markuerkiaga 2018, Eq 4.1).

    Parameters
    ----------
    radius, te, field
        In µm, ms and T. DataArrays broadcast against each other.
    sequence
        ``"GE"`` or ``"SE"``.
    saturation
        Oxygen saturation of the blood at rest and in activation, as fractions.
    blood_volume
        In percent of the voxel.
    angle
        Between the vessels and the field, in degrees; random orientations by default.

    Returns
    -------
    ``signal_change`` in percent of the resting signal, and its parts ``extravascular`` and ``intravascular``.
    """
    if not all(np.all((level >= 0) & (level <= 1)) for level in saturation):
        raise ValueError(f"saturation must be two fractions from 0 to 1; got {saturation}")
    own = relaxation.tissue_r2star(field) if sequence == "GE" else relaxation.tissue_r2(field)
    blood_rate = relaxation.blood_r2star if sequence == "GE" else relaxation.blood_r2
    tissue, blood = [], []
    for level in saturation:
        chi = relaxation.blood_susceptibility(level)
        added = vessels.tabulated_rate(
            radius, te, field, sequence, susceptibility=chi, blood_volume=blood_volume, angle=angle
        )
        tissue.append((100 - blood_volume) * np.exp(-(own + added) * te / 1000))
        blood.append(blood_volume * np.exp(-blood_rate(field, level) * te / 1000))
    outside, inside = (xr.DataArray(100 * (active - rest) / (tissue[0] + blood[0])) for rest, active in (tissue, blood))
    return xr.Dataset(
        {
            "signal_change": io.label(outside + inside, "%", "signal change"),
            "extravascular": io.label(outside, "%", "extravascular signal change"),
            "intravascular": io.label(inside, "%", "intravascular signal change"),
        }
    )
