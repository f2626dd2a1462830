"""Timing, memory and the line that every benchmark prints."""

import multiprocessing
import resource
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any


def best_time(work: Callable[[], Any], repeat: int = 3) -> float:
    """Shortest wall time in s, after one call to warm up."""
    work()
    times = []
    for _ in range(repeat):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def _peak_after(work: Callable[..., Any], *arguments: Any) -> float:
    work(*arguments)
    if sys.platform == "linux":  # there ru_maxrss starts from the parent's peak
        return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e6
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def peak_memory(work: Callable[..., Any], *arguments: Any) -> float:
    """Peak resident memory in MB of a fresh process that makes this call, interpreter and imports included."""
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_peak_after, work, *arguments).result()


def show(what: str, measured: str, target: str = "", met: bool | None = None) -> None:
    """Print a measurement beside its target."""
    verdict = "" if met is None else "met" if met else "MISSED"
    print(f"{what:<62} {measured:<34} {target:<26} {verdict}".rstrip(), flush=True)
