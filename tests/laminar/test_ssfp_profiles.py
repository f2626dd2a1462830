import numpy as np
import pytest
import xarray as xr

from mesolib import laminar
from mesolib.physics import relaxation


def test_read_at_the_pulse_the_shortest_pathway_is_a_spin_echo():
    te = 1000 / relaxation.tissue_r2(7)
    result = laminar.simulate_ssfp(7, 0, te, pial_diameter=None)
    assert result.signal_change.values == pytest.approx(laminar.simulate(7, te, "SE").signal_change.values)
    assert abs(result.static).max() < 1e-12


def test_read_at_the_full_tr_its_tissue_is_a_gradient_echo():
    # At 40 T blood has lost all its signal in both models.
    te = 1000 / relaxation.tissue_r2star(40)
    rest = laminar.Activation(grubb=0, flow=5)
    cortex = laminar.Cortex(arterial_saturation=0.7)
    ours = laminar.simulate_ssfp(40, te, te, pial_diameter=None, cortex=cortex, activation=rest).signal_change
    assert ours.values == pytest.approx(
        laminar.simulate(40, te, cortex=cortex, activation=rest).signal_change.values, rel=1e-3
    )


def test_parts_add_up_and_the_pial_vein_reaches_the_cortex_only_by_blur():
    with_vein, without = laminar.simulate_ssfp(), laminar.simulate_ssfp(pial_diameter=None)
    xr.testing.assert_allclose(with_vein.intravascular + with_vein.dynamic + with_vein.static, with_vein.signal_change)
    xr.testing.assert_allclose(with_vein.sel(depth=slice(0, 1)), without)
    blurred = laminar.simulate_ssfp(voxel=0.75) - laminar.simulate_ssfp(voxel=0.75, pial_diameter=None)
    assert blurred.signal_change[-1] > 1 and abs(blurred.signal_change[:7]).max() < 1e-12


def test_all_pathways_reduce_to_a_spin_echo_when_tr_far_exceeds_t1_and_t2():
    full = laminar.simulate_ssfp(7, 0, 400, pathways="all", flip=90, t1=51, pial_diameter=None).signal_change
    assert full.values == pytest.approx(laminar.simulate(7, 400, "SE").signal_change.values, rel=0.05)


def test_csf_around_the_vein_by_hand():
    added = 0.0433 * 100 * np.pi * 0.1**2 / 0.75**2 * 0.264e-6 * 0.4 * 2.67522e8 * 7 * np.array([0.35, 0.25])
    assert laminar.relaxation_times().t2star.sel(compartment="CSF").values == pytest.approx(1000 / (8 + added), 1e-3)


@pytest.mark.parametrize("arguments", [{"te": 30}, {"pathways": "some"}, {"field": [3, 7]}, {"pial_diameter": 900}])
def test_bad_input_is_refused(arguments):
    with pytest.raises(ValueError, match=next(iter(arguments))):
        laminar.simulate_ssfp(**arguments)
