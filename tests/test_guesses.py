"""Ordinary columns that each need one rule of the checks. A rule that no file needs is deleted."""

import numpy as np
import pandas as pd
import pytest

from sds_nb.cohort.inputs import cohort_from_arrays, cohort_from_table
from sds_nb.cohort.layout.long_tables import _first_and_last, change_is_a_score
from sds_nb.cohort.review import bad_scores, non_answer_levels, review_numbers, review_timing

ROLES = {"change": "gain", "anchor": "better", "covariates": []}


def with_anchor(rng, n, noise=3):
    gain = rng.normal(8, 8, n).round()
    return pd.DataFrame({"gain": gain, "better": 1 * (gain + rng.logistic(0, noise, n) > 8)})


COLUMNS = {
    "single precision": ("code", lambda r: np.r_[r.normal(28, 4, 300).round(1), 99.9, 99.9].astype("f4")),
    "an item with 8": ("code", lambda r: np.r_[r.integers(1, 6, 300), [8] * 10]),
    "a pile at 98": ("code", lambda r: np.r_[r.integers(0, 101, 300), [98] * 20]),
    "a pile at 999": ("code", lambda r: np.r_[r.lognormal(6.3, 0.6, 300).round(), [999] * 15]),
    "times in seconds": ("serial", lambda r: r.integers(1.60e9, 1.63e9, 300)),
    "times in milliseconds": ("serial", lambda r: r.integers(1.60e12, 1.63e12, 300)),
    "record numbers": ("serial", lambda r: 5_000_000 + r.permutation(900_000)[:300]),
    "doubling doses": (None, lambda r: r.choice([0, 1, 2, 4, 8], 300)),
    "a scale without 0": (None, lambda r: r.choice([-2, -1, 1, 2], 300)),
    "a scale from -5": (None, lambda r: r.integers(-5, 21, 300)),
    "ages, one of them 88": (None, lambda r: np.r_[r.integers(18, 81, 300), 88]),
    "ages in a care home": (None, lambda r: np.r_[r.normal(84, 7, 300).round(), 98, 99]),
}


@pytest.mark.parametrize("name", COLUMNS)
def test_a_column_is_taken_for_what_it_is(name):
    kind, draw = COLUMNS[name]
    for seed in range(5):
        column = np.array(draw(np.random.default_rng(seed)), float)
        found = review_numbers(column[:, None], ["z"], pd.RangeIndex(len(column)), wild=False)
        assert [each.kind for each in found] == ([kind] if kind else []), seed


def test_a_few_small_losses_are_no_codes_in_a_change():
    rng = np.random.default_rng(0)
    gain = np.r_[rng.integers(4, 30, 200), [-3.0] * 3]
    assert not bad_scores({"gain": gain}, {"gain": 1}, "gain", np.sign(gain - 15 + rng.logistic(0, 3, 203)))


@pytest.mark.parametrize(
    ("levels", "codes"), [("1 2 3 99", ["99"]), ("1 2 8 9", []), ("1 99", []), ("51 60 99 101", [])]
)
def test_a_level_is_a_code_only_beside_a_few_short_ones(levels, codes):
    assert non_answer_levels(levels.split()) == codes


def test_a_weak_anchor_makes_no_covariate_a_later_one():
    doubted = 0
    for seed in range(100):
        rng = np.random.default_rng(seed)
        gain, y = with_anchor(rng, 150, noise=25).to_numpy().T
        doubted += len(review_timing("baseline", rng.normal(-gain, 8), False, gain, 2 * y - 1))
    assert doubted == 0


def test_a_flag_called_patient_is_no_identifier():
    rng = np.random.default_rng(0)
    assert (
        cohort_from_table(with_anchor(rng, 200).assign(patient=rng.integers(0, 2, 200)), **ROLES).n_patients
        == 200
    )


def test_patients_with_many_visits_repeat_beside_a_records_identifier():
    table = with_anchor(np.random.default_rng(0), 240)
    table = table.assign(id=np.arange(240), patient=np.arange(240) // 8, visit=np.arange(240) % 8)
    assert cohort_from_table(table, **ROLES).n_patients == 30


def test_patients_who_are_alike_by_chance_need_no_common_cluster():
    rng = np.random.default_rng(0)
    gain, better = with_anchor(rng, 600).to_numpy().T
    Z = np.repeat(np.c_[rng.integers(40, 86, 200), rng.integers(50, 110, 200)], 3, axis=0)
    assert not cohort_from_arrays(gain, better, Z, cluster=np.arange(600) // 3).warnings


def test_two_scales_of_one_range_are_not_pooled():
    rng = np.random.default_rng(0)
    pain = with_anchor(rng, 150).assign(id=np.arange(150), domain="pain")
    table = pd.concat([pain, pain.assign(domain="symptoms", gain=pain["gain"] + rng.integers(-4, 5, 150))])
    assert "must not be pooled" in cohort_from_table(table, **ROLES, cluster="id").warnings[0]


@pytest.mark.parametrize(
    ("visits", "answered", "expected"),
    [
        (["Week 4", "Week 12", "Baseline"], None, ("Baseline", "Week 12")),
        (["Screening", "Day 1", "Day 30"], None, ("Day 1", "Day 30")),
        ([12, 0, 6], None, (0, 12)),
        (["Week 12", "Week 0", "Week 4"], None, ("Week 0", "Week 12")),
        (["Baseline", "Week 12", "Week 24"], ["Week 12"], ("Baseline", "Week 12")),
    ],
)
def test_the_advice_compares_the_right_visits(visits, answered, expected):
    table = pd.DataFrame({"visit": visits * 20})
    table["rating"] = np.where(table["visit"].isin(answered or visits), 1, np.nan)
    assert _first_and_last(table, "visit", "rating") == expected


@pytest.mark.parametrize("unanchored", [[2, 5, 7], [-4, 3, 9, -1, 6] * 12])
def test_a_true_change_at_a_visit_without_anchors_is_no_score(unanchored):
    last = with_anchor(np.random.default_rng(0), 60).assign(visit="last")
    table = pd.concat([last, pd.DataFrame({"gain": unanchored, "visit": "other"})], ignore_index=True)
    assert not change_is_a_score(table, np.r_[:60, : len(unanchored)], "visit", "better", "gain")
