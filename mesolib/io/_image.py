"""One NIfTI or MGH file, in mm and seconds."""

import gzip
import json
import logging
import math
import os
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import IO, Any

import nibabel as nib
import numpy as np
from nibabel.filebasedimages import ImageFileError
from nibabel.freesurfer.mghformat import MGHError
from nibabel.spatialimages import HeaderDataError
from nibabel.wrapstruct import WrapStructError

from mesolib.io._errors import InputError, PathLike, require_file

_MM = {1: 1000.0, 3: 0.001}  # NIfTI unit codes; anything else is mm
_SECONDS = {16: 1e-3, 24: 1e-6}
_BEST_DEFLATE = 1032  # no gzip stream unpacks to more than this many times its size
_DAMAGE = (EOFError, OSError, zlib.error, ImageFileError, HeaderDataError, WrapStructError, MGHError)


@dataclass(frozen=True)
class Header:
    """What is known of an image before its voxels are read."""

    shape: tuple[int, ...]  # x, y, z, volumes
    dtype: np.dtype
    affine: np.ndarray
    repetition_time: float
    notes: dict[str, Any]  # what mesolib.save stored: labels and echo times


def require_room(name: str, voxels: int, itemsize: int) -> None:
    """Refuse an image that would take more memory than ``MESOLIB_MAX_GB``."""
    size, limit = voxels * itemsize / 1e9, float(os.environ.get("MESOLIB_MAX_GB") or 16)
    if size > limit:
        raise InputError(
            f"{name}: the header claims {size:.3g} GB of voxels, over the limit of {limit:g} GB; "
            "if that is right, crop the image or raise MESOLIB_MAX_GB"
        )


@contextmanager
def _open(path: PathLike) -> Iterator[tuple[Any, IO[bytes]]]:
    """The image and its stream. Content decides the format, since files get renamed and unpacked."""
    require_file(path)
    with open(path, "rb") as file:
        packed = file.read(2) == b"\x1f\x8b"
    logger = logging.getLogger("nibabel.global")  # it prints the header faults that it mends
    was_disabled, logger.disabled = logger.disabled, True
    try:
        stream: Any = gzip.open(path) if packed else open(path, "rb")  # noqa: SIM115
        with stream:
            start = stream.read(348)
            kinds = {b"n+1": nib.Nifti1Image, b"n+2": nib.Nifti2Image, b"\0\0\0\1": nib.MGHImage}
            kind: Any = kinds.get(start[344:347]) or kinds.get(start[4:7]) or kinds.get(start[:4])
            stream.seek(0)
            if kind is None:
                yield nib.load(os.fspath(path)), stream
            else:
                yield kind.from_file_map({"image": nib.FileHolder(fileobj=stream)}, mmap=False), stream
    except InputError:
        raise
    except (*_DAMAGE, ValueError, TypeError, KeyError, OverflowError) as error:
        raise InputError(f"{path}: truncated, damaged, or not a NIfTI or MGH image; copy or export it again") from error
    finally:
        logger.disabled = was_disabled


def _notes(header: Any) -> dict[str, Any]:
    for extension in getattr(header, "extensions", ()):
        if extension.get_code() == 6 and extension.content.startswith(b'{"mesolib_format"'):
            return json.loads(extension.content.rstrip(b"\0"))
    return {}


def read_header(path: PathLike) -> Header:
    """Read and check the header alone."""
    with _open(path) as (image, stream):
        if not isinstance(image, nib.spatialimages.SpatialImage):
            raise InputError(f"{path}: this is not a voxel image; give a NIfTI or MGH volume")
        header: Any = image.header
        counts = (*map(int, image.shape), 1, 1, 1)
        stored = image.get_data_dtype()
        if stored.kind not in "biufc":
            raise InputError(f"{path}: its voxels are colours, not numbers; export one value per voxel")
        if min(counts) < 1 or sum(count > 1 for count in counts[3:]) > 1:
            raise InputError(f"{path}: its shape is {image.shape}; give a 3D or 4D image (one file per echo for runs)")
        dtype = np.dtype(np.complex64 if stored.kind == "c" else np.float32)
        require_room(str(path), math.prod(counts), dtype.itemsize)
        room = os.path.getsize(path) * (_BEST_DEFLATE if isinstance(stream, gzip.GzipFile) else 1)
        if len(image.files_types) == 1 and math.prod(counts) * stored.itemsize > room:
            raise InputError(f"{path}: truncated, it holds fewer voxels than its header claims; copy it again")
        codes = int(header["xyzt_units"]) if isinstance(header, nib.Nifti1Header) else 0
        matrix = np.array(image.affine, dtype=float)
        matrix[:3] *= _MM.get(codes & 7, 1.0)
        zooms = header.get_zooms()
        unit = 1e-3 if isinstance(image, nib.MGHImage) else _SECONDS.get(codes & 56, 1.0)
        step = float(f"{zooms[3] * unit:.7g}") if len(zooms) > 3 else 0.0
        return Header((*counts[:3], math.prod(counts[3:])), dtype, matrix, step, _notes(header))


def read_voxels(path: PathLike, header: Header) -> np.ndarray:
    """Scaled values with axes ``x, y, z, volume``, read a volume at a time to keep memory near their own size."""
    values = np.empty(header.shape, header.dtype, order="F")
    with _open(path) as (image, stream):
        stored = image.dataobj.reshape(header.shape)
        for index in range(header.shape[3]):
            values[..., index] = stored[..., index]
        while isinstance(stream, gzip.GzipFile) and stream.read(2**20):
            pass  # gzip checks its checksum only at the end
    return values
