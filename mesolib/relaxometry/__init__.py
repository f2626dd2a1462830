"""Relaxation times from multi-echo and MP2RAGE scans, after Gulban et al. 2021."""

from mesolib.relaxometry._status import Status
from mesolib.relaxometry._t2star import fit_t2star

__all__ = ["Status", "fit_t2star"]
