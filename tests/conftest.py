import os
import subprocess
import sys
from types import SimpleNamespace

import hypothesis
import matplotlib
import pytest

from mesolib import datasets

os.environ["MESOLIB_OFFLINE"] = "1"  # tests use real scans that are at hand, and download none
matplotlib.use("agg")
hypothesis.settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
hypothesis.settings.load_profile("seeded")


@pytest.fixture(scope="session")
def real():
    """The path of a registered scan; the test is skipped where it is not at hand."""

    def find(name):
        try:
            return datasets.fetch(name)
        except datasets.Unavailable as error:
            pytest.skip(str(error))

    return find


@pytest.fixture(scope="session")
def run_command():
    """Run `mesolib …` in a process of its own."""

    def run(*arguments, **options):
        command = [sys.executable, "-m", "mesolib", *map(str, arguments)]
        done = subprocess.run(command, capture_output=True, text=True, timeout=900, **options)
        return SimpleNamespace(code=done.returncode, stdout=done.stdout, stderr=done.stderr)

    return run


@pytest.fixture(scope="session")
def run_report(run_command, tmp_path_factory):
    """Run `mesolib report …` into a new folder."""

    def run(*arguments):
        out = tmp_path_factory.mktemp("report") / "out"
        result = run_command("report", *arguments, "--out", out)
        result.out = out
        return result

    return run
