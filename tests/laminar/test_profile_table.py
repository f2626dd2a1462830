import numpy as np
import pandas as pd
import pytest
from scipy import stats

from mesolib import laminar


def test_rows_in_any_order_with_a_skipped_layer():
    table = pd.DataFrame({"Layer": [5, 1, 2, 4], "Value": [5.0, 1, 2, 4], "sem": [0.5, 0.1, 0.2, 0.4]})
    profile = laminar.table_profile(table)
    np.testing.assert_allclose(profile["depth"], [0.1, 0.3, 0.5, 0.7, 0.9])
    np.testing.assert_allclose(profile["mean"], [1, 2, np.nan, 4, 5])
    np.testing.assert_allclose(profile["sem"], [0.1, 0.2, np.nan, 0.4, 0.5])


@pytest.mark.parametrize("bins", [3, 7, 11, 16])
def test_depths_rounded_to_two_places_are_even(bins):
    depth = ((np.arange(bins) + 0.5) / bins).round(2)
    assert laminar.table_profile(pd.DataFrame({"depth": depth, "mean": depth})).sizes["depth"] == bins


def group():
    index = pd.MultiIndex.from_product(
        [["BOLD", "VASO"], list("abcd"), [1, 2], [1, 2, 3]], names=["modality", "subject", "session", "layer"]
    )
    return pd.DataFrame({"data": np.random.default_rng(0).normal(size=len(index))}, index).reset_index()


def test_errors_are_between_subjects_not_sessions():
    profile = laminar.table_profile(group(), {"Modality": "bold"})
    people = group()["data"].to_numpy().reshape(2, 4, 2, 3)[0].mean(axis=1)
    np.testing.assert_allclose(profile["mean"], people.mean(axis=0))
    local = laminar.deconvolve(profile["each"], 3.0)
    np.testing.assert_allclose(laminar.deconvolved_sem(profile["covariance"], 3.0), stats.sem(local))


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (group(), r"several profiles.*modality \(BOLD, VASO\)"),
        ({"depth": [0.1, 0.2, 0.35, 0.9], "mean": 1}, "evenly spaced"),
        ({"depth": [-0.1, 0.5, 1.1], "mean": 1}, "only grey matter"),
        ({"depth": [0.25, 0.75], "mean": ["1", "high"]}, "'high'"),
        ({"depth": [0.25, 0.75], "other": 1}, "no response column"),
    ],
)
def test_unusable_tables_are_refused(table, message):
    with pytest.raises(ValueError, match=message):
        laminar.table_profile(pd.DataFrame(table))
