"""BIDS sidecars."""

import json
import re
from pathlib import Path
from typing import Any

import numpy as np

from mesolib.io._errors import InputError, PathLike
from mesolib.io._text import read_text


def sidecar_path(path: PathLike) -> Path:
    """Where the image's sidecar is, if it has one."""
    path = Path(path)
    return path.parent / (re.sub(r"\.[^.]+(\.gz)?$", "", path.name, flags=re.IGNORECASE) + ".json")


def sidecar(path: PathLike) -> dict[str, Any]:
    """The metadata in the JSON file beside an image; empty where there is none."""
    file = sidecar_path(path)
    if not file.is_file():
        return {}
    try:
        metadata = json.loads(read_text(file))
    except json.JSONDecodeError as error:
        raise InputError(f"{file}: not valid JSON (line {error.lineno}: {error.msg}); mend or remove it") from None
    if not isinstance(metadata, dict):
        raise InputError(f"{file}: a sidecar holds one JSON object; mend or remove it")
    return metadata


def seconds(path: PathLike, *keys: str, longest: float) -> np.ndarray | None:
    """The times under the first of ``keys`` that the sidecar has, in s."""
    metadata = sidecar(path)
    for key in keys:
        if metadata.get(key) is None:
            continue
        try:
            times = np.ravel(np.asarray(metadata[key], dtype=float))
        except (TypeError, ValueError):
            times = np.array([])
        if not times.size or not ((times > 0) & (times < longest)).all():
            raise InputError(f"{sidecar_path(path)}: {key} is {metadata[key]!r}; BIDS gives it in seconds, so mend it")
        return times
    return None
