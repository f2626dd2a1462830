"""Run every report as a user would, on public scans. A report whose scans are not at hand is named and left out.

Usage: run_reports.py OUT
"""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from mesolib import datasets

OPTIONS = {  # a word with a slash is a registered scan
    "anatomy": "--echoes multi_echo/Mag.nii --te 4 8 12",
    "deformation": "--rim laynii/sc_rim.nii.gz --slice 7",
    "elastography": "--phase brain_mre/phase.nii.gz --magnitude brain_mre/magnitude.nii.gz"
    " --frequency 20 --encoding xyz --offsets 8",
    "laminar": "--rim laynii/lo_rim_LL.nii.gz --activation laynii/lo_BOLD_act.nii.gz --anatomy laynii/lo_T1EPI.nii.gz",
    "protocol": "--fields 3 7 --voxel 0.8 --sequence GE",
    "susceptibility": "--magnitude multi_echo/Mag.nii --phase multi_echo/Phase.nii --te 4 8 12 --field 7",
}


def run(name: str) -> None:
    try:
        options = [str(datasets.fetch(word)) if "/" in word else word for word in OPTIONS[name].split()]
    except datasets.Unavailable as error:
        print(f"left out {name}: {error}")
        return
    command = [sys.executable, "-m", "mesolib", "report", name, *options, "--out", str(Path(sys.argv[1], name))]
    subprocess.run(command, check=True)


with ThreadPoolExecutor(2) as pool:
    list(pool.map(run, [path.stem for path in datasets.resource("notebooks/reports").glob("*.py")]))
