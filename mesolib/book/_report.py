"""Running one report on a user's files."""

import json
import shlex
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from mesolib.book import _html
from mesolib.book._catalogue import Notebook
from mesolib.book._execute import execute
from mesolib.book._staging import publish, staging
from mesolib.io import InputError
from mesolib.io._errors import require_file

MANIFEST = "run.json"


def command(report: Notebook, values: Mapping[str, Any], out: Path, *more: str) -> str:
    """The command line that makes this report."""
    words = ["mesolib", "report", report.path.stem]
    for name, value in values.items():
        flag = report.parameters[name].flag
        if isinstance(value, bool):
            words.append(flag if value else f"--no-{flag[2:]}")
        elif value is not None:
            words += [flag, *map(str, value if isinstance(value, list) else [value])]
    return shlex.join([*words, *more, "--out", str(out)])


def manifest(out: Path) -> dict[str, Any]:
    """What the last complete run into this folder wrote; empty if there was none."""
    try:
        found = json.loads((out / MANIFEST).read_text(encoding="utf-8"))
    except (OSError, ValueError):
        return {}
    return found if isinstance(found, dict) and "mesolib_format" in found else {}


def run_report(
    report: Notebook,
    values: Mapping[str, Any],
    out: Path,
    step: Callable[[], Any] = lambda: None,
    threads: int | None = None,
    fingerprint: str | None = None,
) -> list[str]:
    """Write the report into ``out``, whole or not at all, and return its warnings."""
    inputs = report.input_files(values)
    for path in inputs:
        require_file(path)
    protected = {Path(path).resolve() for path in inputs}
    with staging(out) as folder:
        executed = execute(report, {**values, "out": str(out)}, folder, threads, step)
        warnings = executed.metadata["mesolib"].get("warnings", [])
        files = sorted(path.name for path in folder.iterdir())
        for name in files:
            if (out / name).resolve() in protected:
                raise InputError(f"{out / name}: this input would be overwritten by a result; choose another --out")
        body = _html.notebook_html(executed, code=False)
        page = _html.render("report", title=report.title, body=body, command=command(report, values, out), files=files)
        (folder / "report.html").write_text(page, encoding="utf-8", errors="backslashreplace")
        record: dict[str, Any] = {"mesolib_format": 1, "report": report.path.stem, "files": [*files, "report.html"]}
        bases = {
            part for basis in executed.metadata["mesolib"].get("bases", {}).values() for part in basis.split(" + ")
        }
        record |= {"warnings": warnings, "bases": sorted(bases), "fingerprint": fingerprint}
        (folder / MANIFEST).write_text(json.dumps(record, indent=1), encoding="utf-8")
        earlier = manifest(out)
        publish(folder, out, last=MANIFEST)
    # A map left from an earlier run of this report would pass for one of this run's.
    for name in earlier.get("files", []) if earlier.get("report") == record["report"] else []:
        if name not in record["files"] and name == Path(name).name and (out / name).resolve() not in protected:
            (out / name).unlink(missing_ok=True)
    return warnings
