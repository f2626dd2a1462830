"""One load case of the gyrus from scratch, a further one on the same model, and every figure of Zoraghi 2021."""

import subprocess
import sys
import tempfile
import time

from _measure import best_time, show

from mesolib import mechanics


def load_case(element_size: float = 0.3) -> float:
    """Draw, mesh, flatten, factorise, and solve for 10% of stiffening and swelling."""
    return float(mechanics.Model(mechanics.draw_gyrus(), element_size=element_size).deform(10, 10).crown)


if __name__ == "__main__":
    fresh = best_time(load_case)
    show("Gyrus: one load case, with meshing and prestress", f"{fresh:.2f} s", "under 5 s", fresh < 5)
    show("  its distance from the result on 143 µm elements", f"{abs(load_case() / load_case(0.143) - 1):.2%}")
    model = mechanics.Model(mechanics.draw_gyrus())
    further = best_time(lambda: model.deform(10, 10))
    show("  a further load case on that model", f"{further:.2f} s ({fresh / further:.0f}× faster)")
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        command = [sys.executable, "-m", "mesolib", "reproduce", "zoraghi2021", "--jobs", "2", "--out", folder]
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
        whole = time.perf_counter() - start
    show("Every figure of Zoraghi 2021, two jobs", f"{whole:.0f} s", "under 120 s", whole < 120)
