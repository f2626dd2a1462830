"""How a gyrus deforms when part of its cortex stiffens or swells, and the false fMRI signal that results.

After Zoraghi et al. (2021), Front. Neurosci. 15:722366. Positions are in mm and displacements in µm.

>>> model = Model(draw_gyrus())
>>> deformation = model.deform(stiffening=2, swelling=2, layers=1)
>>> images = image_gyrus(deformation, voxel=0.5)
"""

from ._closed_forms import verify
from ._gyrus import Gyrus, draw_gyrus
from ._imaging import artefact_profile, image_gyrus, pial_rule, shift_rule, tissue_signals
from ._material import Tissue
from ._model import Model
from ._solid import ConvergenceError
from ._trace import displacement_map, trace_outline, trace_rim

__all__ = [
    "ConvergenceError",
    "Gyrus",
    "Model",
    "Tissue",
    "artefact_profile",
    "displacement_map",
    "draw_gyrus",
    "image_gyrus",
    "pial_rule",
    "shift_rule",
    "tissue_signals",
    "trace_outline",
    "trace_rim",
    "verify",
]
