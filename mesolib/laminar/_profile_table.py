"""A depth profile from a table that another tool made."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from mesolib import io
from mesolib.laminar._sampling import summary

_DEPTH = ("depth", "layer", "bin")
_VALUE = ("mean", "value", "data", "response", "signal_change", "activation")
_PERSON = ("subject", "participant_id", "participant")
_REPEAT = ("session", "run", "hemisphere")


def table_profile(table: pd.DataFrame, select: Mapping[str, str] | None = None) -> xr.Dataset:
    """The profile in a table with one row for each depth, or for each depth and subject.

    Parameters
    ----------
    table
        A column ``depth`` (0 to 1, evenly spaced) or ``layer`` (whole numbers, the lowest deepest), and a column
        ``mean``, ``value`` or ``data``; perhaps ``sem`` and ``count``. Rows may come in any order. With a ``subject``
        column, each subject's sessions, runs and hemispheres are averaged, and the errors are those between subjects.
    select
        Keep only rows with these values, such as ``{"modality": "BOLD"}``. Letter case is ignored.

    Returns
    -------
    ``mean``, ``sem``, ``count`` and ``covariance`` as from `map_profile`; for several subjects also ``each`` over
    ``(subject, depth)``. A depth that the table skips is NaN.
    """
    table = _selected(table.rename(columns=lambda name: str(name).strip().lower()), select or {})
    where, what = _column(table, _DEPTH, "depth"), _column(table, _VALUE, "response")
    position, depths = _positions(_numbers(table, where), where)
    values, bins = _numbers(table, what), range(len(depths))
    if values.groupby(position).count().astype(bool).sum() < 2:
        raise ValueError(f"column {what!r} has values at fewer than two depths; a profile needs more")
    person = next((name for name in _PERSON if name in table), None)
    keys = [table[name].astype(str) for name in (*_PERSON, *_REPEAT) if name in table]
    _refuse_mixtures(table, [position, *keys], ignore=(where, what))
    coords = {"depth": io.coordinate("depth", depths)}
    # The unit of replication is the subject or, for one subject, whatever is repeated.
    groups = [table[person].astype(str)] if person and table[person].nunique() > 1 else keys
    labels = pd.concat(groups, axis=1).astype(str).agg(" ".join, axis=1) if groups else pd.Series("", table.index)
    each = values.groupby([labels, position]).mean().unstack().reindex(columns=bins)
    mean = xr.DataArray(each.mean().to_numpy(), coords)
    if len(each) > 1:
        count = each.count().to_numpy()
        influence = ((each - each.mean()).fillna(0) / np.sqrt(np.where(count > 1, count * (count - 1), np.nan))).T
        covariance = influence.to_numpy() @ influence.to_numpy().T
    else:
        sem, count = (
            _numbers(table, name).groupby(position).mean().reindex(bins).to_numpy()
            if name in table
            else np.full(len(depths), np.nan)
            for name in ("sem", "count")
        )
        if (sem < 0).any():
            raise ValueError("column 'sem' has negative values; give standard errors, or drop the column")
        covariance = np.diag(sem**2)
        count = count.astype(int) if np.isfinite(count).all() else count
    profile = xr.Dataset(summary(mean, covariance, "a.u."))
    profile["count"] = io.label(mean.copy(data=count), "1", "observations")
    if len(each) > 1:
        subjects = io.coordinate("subject", each.index.to_numpy(str), "1", "subject")
        profile["each"] = io.label(xr.DataArray(each.to_numpy(), {"subject": subjects} | coords), "a.u.", "response")
    return profile


def _selected(table: pd.DataFrame, select: Mapping[str, str]) -> pd.DataFrame:
    for name, wanted in select.items():
        if name.lower() not in table:
            raise ValueError(f"there is no column {name!r} to select by; the columns are {', '.join(table.columns)}")
        column = table[name.lower()]
        keep = column.astype(str).str.strip().str.lower() == wanted.lower()
        keep |= pd.to_numeric(column, errors="coerce") == pd.to_numeric(wanted, errors="coerce")
        if not keep.any():
            raise ValueError(f"no row has {name}={wanted}; choose from {_some(column)}")
        table = table[keep]
    return table.reset_index(drop=True)


def _some(column: pd.Series) -> str:
    found = [str(value) for value in column.unique()]
    return ", ".join(found[:6]) + (", …" if len(found) > 6 else "")


def _column(table: pd.DataFrame, names: tuple[str, ...], meaning: str) -> str:
    for name in names:
        if name in table:
            return name
    raise ValueError(f"no {meaning} column among {', '.join(table.columns)}; name one {' or '.join(names[:3])}")


def _numbers(table: pd.DataFrame, name: str) -> pd.Series:
    numbers = pd.to_numeric(table[name], errors="coerce").astype(float)
    wrong = table[name][~np.isfinite(numbers) & table[name].notna()]
    if len(wrong):
        raise ValueError(f"column {name!r} holds {str(wrong.iloc[0])!r}; give a finite number or leave the cell empty")
    return numbers


def _positions(given: pd.Series, name: str) -> tuple[pd.Series, np.ndarray]:
    """Bin number of each row, and the depth of each bin."""
    levels = np.unique(given)
    if given.isna().any() or len(levels) < 2:
        raise ValueError(f"column {name!r} needs a number in every row, and at least two different ones")
    relative = name == "depth" and levels[0] >= 0 and levels[-1] <= 1
    if not relative and ((levels != levels.round()).any() or levels[0] < 0):
        raise ValueError(
            f"column {name!r} runs from {levels[0]:g} to {levels[-1]:g}; keep only grey matter, and give depths from "
            "0 (white matter) to 1 (pial surface) or layer numbers from 1 (deepest)"
        )
    gaps = np.diff(levels)
    step = np.ptp(levels) / np.rint(gaps / np.quantile(gaps, 0.25, method="lower")).clip(1).sum()
    position = (given - levels[0]) / step
    if abs(position - position.round()).max() > 0.15 or position.round().nunique() < len(levels):
        raise ValueError(f"column {name!r} is not evenly spaced, which deconvolution needs; resample the profile")
    bins = round(position.max()) + 1
    if bins > 2 * len(levels):
        raise ValueError(f"column {name!r} skips most of the {bins} depths that its spacing implies; resample it")
    depths = np.linspace(levels[0], levels[-1], bins) if relative else (np.arange(bins) + 0.5) / bins
    return position.round().astype(int), depths


def _refuse_mixtures(table: pd.DataFrame, keys: list[pd.Series], ignore: tuple[str, ...]) -> None:
    """Averaging BOLD with VASO, or two regions, would give a plausible but meaningless profile."""
    groups = table.groupby(keys)
    if groups.size().max() == 1:
        return
    varying = [name for name in table if name not in ignore and groups[name].nunique().max() > 1]
    choices = "; ".join(f"{name} ({_some(table[name])})" for name in varying if table[name].nunique() <= 12)
    fix = f"select one value of each of {choices}" if choices else "add a subject or run column that tells them apart"
    raise ValueError(f"the table holds several profiles; {fix}")
