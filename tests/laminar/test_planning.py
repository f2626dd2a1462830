import numpy as np
import pytest

from mesolib import laminar


def test_cnr_matches_a_simulated_time_series():
    plan = laminar.plan(3, 40, 0.8, voxels=300).isel(depth=5).squeeze()
    model = laminar.simulate(3, 40, voxel=0.8).isel(depth=5).squeeze()
    signal, change = model.signal.item(), model.signal_change.item() / 100
    rng = np.random.default_rng(0)
    shared = signal * (1 + rng.normal(0, 0.3 * change, 10_000) + rng.normal(0, 0.005, 10_000))
    series = shared + rng.normal(0, 1 / (100 * 0.8**3 * (3 / 7) ** 1.65), (300, 10_000)).mean(0)
    assert plan.cnr.item() == pytest.approx(signal * change / series.std(), rel=0.03)


def test_best_echo_time_is_near_t2star_for_thermal_noise_and_later_with_instability():
    te = np.arange(10.0, 90)
    single, many = (laminar.plan(3, te, 0.5, voxels=count).isel(depth=5).squeeze() for count in (1, 100_000))
    t2star = -40 / np.log(laminar.simulate(3, 40).signal[5].item())
    assert single.best_te == single.thermal_best_te == pytest.approx(t2star, rel=0.1)
    assert single.earliest_te < single.best_te < single.latest_te
    assert many.best_te > single.best_te + 10


def test_a_weaker_task_does_not_lower_the_noise():
    strong, weak = (laminar.plan(7, 28, 0.8, activation=laminar.Activation(flow)) for flow in (50, 10))
    assert weak.tsnr.values == pytest.approx(strong.tsnr.values)
    assert (weak.cnr < strong.cnr / 3).all()


def test_noise_must_have_a_floor():
    with pytest.raises(ValueError, match="both be 0"):
        laminar.Noise(fluctuation=0, instability=0)
