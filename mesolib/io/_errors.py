"""The one error that bad input raises."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

PathLike = str | os.PathLike[str]


class InputError(ValueError):
    """Bad input, told in one line: the file, the cause and the fix."""


def names(paths: PathLike | Sequence[PathLike]) -> str:
    """One or many files, as a message names them."""
    if isinstance(paths, str | os.PathLike):
        return str(paths)
    return ", ".join(map(str, paths if len(paths) < 4 else [paths[0], "…", paths[-1]]))


@contextmanager
def blame(paths: PathLike | Sequence[PathLike]) -> Iterator[None]:
    """Name the file behind an array that a method refuses: methods see arrays only."""
    try:
        yield
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"{names(paths)}: {error}") from error


def require_file(path: PathLike) -> None:
    """Refuse a path that is missing, a folder, unreadable or empty."""
    if os.path.isdir(path):
        raise InputError(f"{path}: this is a folder; give a file")
    if not os.path.exists(path):
        raise InputError(f"{path}: no such file; check the path")
    if not os.access(path, os.R_OK):
        raise InputError(f"{path}: no permission to read it; check its owner and mode")
    if os.path.getsize(path) == 0:
        raise InputError(f"{path}: the file is empty; copy or export it again")
