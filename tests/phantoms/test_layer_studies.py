import numpy as np
import pytest

from mesolib import laminar
from mesolib.phantoms import flash_study, layer_profiles


def test_protocol_is_the_published_one_and_lies_between_at_other_fields():
    assert flash_study.protocol(3)[["tr", "volumes", "t2star"]].tolist() == [95, 12, 55.2]
    assert 27.9 < flash_study.protocol(4.7)["t2star"] < 55.2


def test_simulated_people_have_the_stated_relaxation_and_noise():
    scans = flash_study.scans(7, subjects=150)
    rest = scans.isel(time=(scans["task"] == 0).values)
    middle = rest["signal"].sel(depth=0.5)
    slope = np.polyfit(middle["te"], np.log(middle.mean(["subject", "time"])), 1)[0]
    assert -1 / slope == pytest.approx(27.9, rel=0.01)
    relative = middle.sel(te=21.9) / middle.sel(te=21.9).mean("time")
    assert float(relative.var("time", ddof=1).mean()) ** -0.5 == pytest.approx(78.9, rel=0.1)
    snr, _ = flash_study.noise_levels(7)
    assert float(rest["middle"].mean() / rest["middle"].std("voxel").mean()) == pytest.approx(snr, rel=0.03)


@pytest.mark.parametrize("flow", [50, -15])
def test_deconvolution_brings_the_vascular_model_nearer_its_local_response(flow):
    group = layer_profiles.people([28], subjects=2, flow=flow)
    before, after = (
        float(abs(profile - group["local"]).mean())
        for profile in (group["measured"], laminar.deconvolve(group["measured"], 5.3))
    )
    assert after < 0.7 * before
