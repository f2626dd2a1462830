"""Results are made beside their destination and moved in only when complete."""

import shutil
import socket
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

from mesolib.io import InputError

RECORD = "record.json"  # what a page tells its runner; it ends up in the executed notebook's metadata


@contextmanager
def staging(out: Path) -> Iterator[Path]:
    """A scratch folder inside ``out``. It is removed afterwards, and so is a new ``out`` that stayed empty."""
    prefix = f".partial-{socket.gethostname()}-"
    new = [folder for folder in (out, *out.parents) if not folder.exists()]
    try:
        out.mkdir(parents=True, exist_ok=True)
        folder = Path(tempfile.mkdtemp(prefix=f"{prefix}{psutil.Process().pid}-", dir=out)).absolute()
    except OSError as error:
        raise InputError(f"{out}: cannot write there ({error.strerror}); choose another folder") from error
    for left in out.glob(f"{prefix}*"):
        owner = left.name.removeprefix(prefix).partition("-")[0]
        if owner.isdigit() and not psutil.pid_exists(int(owner)):  # a run that was killed
            shutil.rmtree(left, ignore_errors=True)
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)
        with suppress(OSError):
            for created in new:
                created.rmdir()


def publish(folder: Path, out: Path, last: str | None = None) -> None:
    """Move staged files into place. Renaming needs no space, and leaves each file either old or new.

    The file named ``last`` vouches for the rest: it is absent while they move.
    """
    if last:
        (out / last).unlink(missing_ok=True)
    for file in sorted((path for path in folder.rglob("*") if path.is_file()), key=lambda path: path.name == last):
        target = out / file.relative_to(folder)
        target.parent.mkdir(parents=True, exist_ok=True)
        file.replace(target)
