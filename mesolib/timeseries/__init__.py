"""Task time series: response functions, designs, the general linear model and its thresholds.

>>> events = block_events(24, total=384)
>>> fit = glm(series, regressor(events, series.time))  # doctest: +SKIP
>>> active = significant(fit, 0.05, correction="fdr")  # doctest: +SKIP
"""

from mesolib.timeseries._design import block_events, design, regressor
from mesolib.timeseries._glm import glm
from mesolib.timeseries._response import Response, boxcar, canonical, exponential, gamma
from mesolib.timeseries._summaries import cohens_d, overlap, significant, spectrum, tsnr

__all__ = [
    "Response",
    "block_events",
    "boxcar",
    "canonical",
    "cohens_d",
    "design",
    "exponential",
    "gamma",
    "glm",
    "overlap",
    "regressor",
    "significant",
    "spectrum",
    "tsnr",
]
