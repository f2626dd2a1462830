"""Layer fMRI: a vascular model of the BOLD response over depth, and the analysis of measured profiles."""

from mesolib import _lazy
from mesolib.laminar._blur import blur, voxel_kernel
from mesolib.laminar._cortex import Activation, Cortex, vasculature
from mesolib.laminar._model import peak_to_tail, point_spread, simulate
from mesolib.laminar.deconvolution import deconvolve

__all__ = [
    "Activation",
    "Cortex",
    "blur",
    "deconvolve",
    "peak_to_tail",
    "point_spread",
    "simulate",
    "vasculature",
    "voxel_kernel",
]

__getattr__, __dir__ = _lazy.submodules(__name__)
