"""The field's single thresholds, against outside programs and a known truth."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from shortcuts import headline_of, table_of

import sds_nb as sds
from sds_nb.analysis.cutoff import cohort_mcid, flag_warning, least_change, score_step, threshold_flags
from sds_nb.analysis.questionnaires import Questionnaire
from sds_nb.cohort.inputs import cohort_from_arrays, cohort_from_table
from sds_nb.method.numerics.resampling import Bootstrap

ROLES = {"before": "before", "after": "after", "anchor": "rating", "improved": [5, 6, 7], "covariates": []}
NUMBERS = ["estimate", "ci_low", "ci_high"]


def simulated(seed=0, **design):
    return Questionnaire(**design).sample(seed).table[["before", "after", "rating", "improved"]]


def table_from(patients, reliability=0.8, resamples=200, **roles):
    cohort = cohort_from_table(patients, **ROLES | roles)
    return table_of(cohort, reliability=reliability, anchor_reliability=0.5, resamples=resamples)


# The values of the R packages MiCT 2.0.0 and cutpointr at visit 7, for the fall in the Hamilton score.
@pytest.mark.parametrize(
    ("improved", "roc", "predictive", "adjusted"),
    [
        ([1, 2], 9, 7.063307, {0.5: 7.856323, 0.7: 7.526758}),
        ([1, 2, 3], 2, 4.646929, {0.5: 0.623987, 0.7: 2.295859}),
    ],
)
@pytest.mark.parametrize("higher_is_better", [True, False])
def test_the_antidepressant_trial_gives_the_values_of_r(
    antidepressant_path, improved, roc, predictive, adjusted, higher_is_better
):
    visit = sds.read_table(antidepressant_path).loc[lambda rows: rows["VISIT"].astype(float) == 7]
    sign = 1 if higher_is_better else -1
    cohort = cohort_from_arrays(
        -sign * visit["CHANGE"], visit["PGIIMP"], None, improved=improved, higher_is_better=higher_is_better
    )
    for reliability, value in adjusted.items():
        found = table_of(cohort, anchor_reliability=reliability, resamples=20)["estimate"]
        np.testing.assert_allclose(
            sign * found[["roc", "predictive", "adjusted"]], [roc, predictive, value], atol=1e-5, rtol=0
        )


def test_each_row_is_its_formula():
    patients = simulated(improved=0.7)
    x, y = patients["after"] - patients["before"], patients["improved"] * 1.0
    C, B = sm.Logit(y, sm.add_constant(x)).fit(disp=False).params
    L, baseline = np.log(y.mean() / (1 - y.mean())), patients["before"].std()
    expected = {
        "predictive": (L - C) / B,
        "adjusted": (L - C) / B - (0.09 + 0.103 * x.corr(y)) * x.std() * L,
        "mean_change": x[patients["rating"] == 5].mean(),
        "between_groups": x[patients["rating"] == 5].mean() - x[patients["rating"] == 4].mean(),
        "half_sd": baseline / 2,
        "half_sd_change": x.std() / 2,
        "sem": baseline * np.sqrt(0.2),
        "detectable_change": 1.96 * baseline * np.sqrt(2 * 0.2),
    }
    found = table_of(cohort_from_table(patients, **ROLES), reliability=0.8, resamples=20)
    np.testing.assert_allclose(found.loc[list(expected), "estimate"], list(expected.values()), atol=1e-6)


def test_items_give_the_sem_of_cronbachs_alpha():
    sample = Questionnaire().sample(0)
    items = sample.table[sample.items[0]]
    alpha = 12 / 11 * (1 - items.var().sum() / items.sum(axis=1).var())
    found = table_from(sample.table, reliability="items", items=sample.items)
    assert found.loc["sem", "estimate"] == pytest.approx(sample.table["before"].std() * np.sqrt(1 - alpha))


def test_a_reversed_score_mirrors_every_row():
    patients = simulated(improved=0.7)
    turned = patients.assign(before=48 - patients["before"], after=48 - patients["after"])
    found, mirror = table_from(patients), table_from(turned, higher_is_better=False)
    np.testing.assert_allclose(mirror[NUMBERS], -found[["estimate", "ci_high", "ci_low"]], atol=1e-7)


@pytest.mark.parametrize("cluster", [None, "hospital"])
def test_the_order_of_the_rows_does_not_matter(cluster):
    patients = simulated().assign(hospital=np.arange(300) % 30)
    shuffled = patients.sample(frac=1, random_state=0).assign(hospital=lambda rows: 50 - rows["hospital"])
    pd.testing.assert_frame_equal(
        table_from(patients, cluster=cluster), table_from(shuffled, cluster=cluster)
    )


def test_copies_of_a_patient_add_nothing_once_they_are_a_cluster():
    patients = simulated().assign(person=[f"p{k}" for k in range(300)])
    copies = pd.concat([patients] * 4, ignore_index=True)
    once, clustered, naive = (
        each.eval("ci_high - ci_low")
        for each in (table_from(patients), table_from(copies, cluster="person"), table_from(copies))
    )
    np.testing.assert_allclose((clustered / once).drop("roc"), 1, atol=0.25)
    assert (naive / once).drop("roc").max() < 0.7
    assert clustered["roc"] > naive["roc"]


@pytest.mark.slow
def test_the_true_score_interval_covers_where_the_predictive_one_does_not():
    runs = 100
    tables = [table_from(simulated(seed, improved=0.8)) for seed in range(runs)]
    covered = sum((table["ci_low"] <= 8) & (table["ci_high"] >= 8) for table in tables) / runs
    assert covered["true_score"] >= 0.95 - 3 * np.sqrt(0.95 * 0.05 / runs)
    assert covered["predictive"] < 0.05


def test_rows_say_what_they_lack():
    patients = simulated().eval("change = after - before")
    bare = table_of(cohort_from_arrays(patients["change"], patients["improved"], None), resamples=20)
    assert bare.columns.tolist() == [*NUMBERS, "note"]
    lacking = bare[bare["estimate"].isna()]
    assert lacking.index.tolist() == ["true_score", "half_sd", "sem", "detectable_change"]
    assert lacking["note"].str.contains("needs the baseline").all()
    assert not bare["note"].str.contains("`|_").any()
    assert "another question" in bare.loc["between_groups", "note"]
    note = table_from(patients, reliability=None).loc["sem", "note"]
    assert note == "needs the score's reliability"


def test_separated_classes_give_a_threshold_in_the_gap():
    x = np.r_[np.arange(20.0), np.arange(25.0, 45)]
    found = table_of(cohort_from_arrays(x, x > 22, None), resamples=100).loc["predictive"]
    assert 19 < found["estimate"] < 25 and np.isfinite(found["ci_high"] - found["ci_low"])


def test_an_anchor_of_noise_gives_no_bounded_estimate():
    x = np.tile(np.arange(50.0), 2)
    x[0] += 1
    found = table_of(cohort_from_arrays(x, np.arange(100) < 50, None), resamples=100).loc["predictive"]
    assert (found["ci_low"], found["ci_high"]) == (-np.inf, np.inf)
    assert "too many resamples" in found["note"]
    x[0] -= 2
    found = table_of(cohort_from_arrays(x, np.arange(100) < 50, None), resamples=100).loc["predictive"]
    assert np.isnan(found["estimate"]) and "not identified" in found["note"]


def test_failed_resamples_widen_an_interval():
    whole = Bootstrap(np.zeros(1), np.linspace(-1, 1, 1000)[:, None], 500)
    some = replace(whole, draws=np.where(np.abs(whole.draws) < 0.01, np.nan, whole.draws))
    assert np.all(np.abs(some.interval(0.05)) > np.abs(whole.interval(0.05)))


@pytest.mark.parametrize(("share", "side"), [(0.8, "strict"), (0.25, "lenient")])
@pytest.mark.parametrize("sign", [1, -1])
def test_the_estimates_lean_as_their_notes_say(share, side, sign):
    patients = simulated(n=5000, improved=share)
    cohort = cohort_from_arrays(
        sign * patients.eval("after - before"), patients["improved"], None, higher_is_better=sign > 0
    )
    found = table_of(cohort, resamples=5).loc[["roc", "predictive", "adjusted"]]
    assert ((sign * found["estimate"] > 8) == (side == "strict")).all()
    assert found["note"].str.contains(f"too {side}").all()


def test_nothing_is_said_of_a_lean_when_half_improve():
    assert not table_from(simulated())["note"].str.contains("strict|lenient").any()


@pytest.mark.parametrize(
    ("given", "method"),
    [({}, "true_score"), ({"anchor_reliability": 0.5}, "adjusted"), ({"reliability": 0.8}, "true_score")],
)
def test_the_headline_is_a_row_of_the_table(given, method):
    cohort = cohort_from_table(simulated(improved=0.7), **ROLES)
    found, row = (each(cohort, **given, alpha=0.1, resamples=200, seed=3) for each in (headline_of, table_of))
    assert found.method == method
    np.testing.assert_allclose(
        [found.estimate, found.ci_low, found.ci_high], row.loc[method, NUMBERS].tolist()
    )
    assert f"{found.estimate:.1f} points (90% CI {found.ci_low:.1f} to {found.ci_high:.1f})" in found.sentence


def test_an_unbounded_true_score_estimate_gives_way():
    found = headline_of(cohort_from_table(simulated(), **ROLES), reliability=0.42, resamples=200)
    assert found.method == "adjusted_2022" and "could not be bounded" in found.note


def test_a_weak_anchor_gives_no_headline():
    cohort = cohort_from_table(simulated(n=1000, anchor_reliability=0.05), **ROLES)
    found = headline_of(cohort)
    assert not found.available and np.isnan([found.estimate, found.ci_low, found.ci_high]).all()
    assert found.sentence.startswith("No minimal clinically important difference can be given")
    assert "too weak" in table_of(cohort, resamples=5).loc["adjusted", "note"]


def test_a_headline_of_the_wrong_sign_says_so():
    found = headline_of(cohort_from_table(simulated(threshold=-3), **ROLES), resamples=50)
    assert found.estimate < 0 and "on the wrong side of no change" in found.sentence


@pytest.mark.slow
@pytest.mark.parametrize("share", [0.5, 0.75])
def test_the_headline_errs_less_than_the_roc_cutoff(share):
    cohorts = [cohort_from_table(simulated(seed, improved=share), **ROLES) for seed in range(200, 240)]
    roc = [cohort_mcid(each, resamples=1).estimate for each in cohorts]
    for given in ({}, {"reliability": 0.8}):
        ours = [headline_of(each, **given, resamples=50).estimate for each in cohorts]
        assert np.mean(np.subtract(ours, 8) ** 2) < np.mean(np.subtract(roc, 8) ** 2)


def test_worsening_mirrors_improvement_in_its_own_words():
    patients = simulated(threshold=-4)
    worse = cohort_from_table(patients, **ROLES | {"improved": None, "worsened": [1, 2, 3, 4]})
    mirror = cohort_from_table(patients, **ROLES | {"improved": [1, 2, 3, 4], "higher_is_better": False})
    found = table_of(worse, reliability=0.8, resamples=20)
    np.testing.assert_allclose(found["estimate"], table_of(mirror, reliability=0.8, resamples=20)["estimate"])
    words = " ".join([*found["note"], str(headline_of(worse, resamples=20))])
    assert "worsened" in words and "improved" not in words


@pytest.mark.parametrize(
    ("measure", "rows", "words"),
    [
        ("percent", ["mean_change", "half_sd_change", "between_groups"], "% (95% CI"),
        ("state", [], "acceptable symptom state was a final score of"),
    ],
)
def test_other_measures_have_only_the_rows_that_apply(measure, rows, words):
    patients = simulated(present_state=0.5).query("before > 8")
    cohort = cohort_from_table(patients, **ROLES, measure=measure)
    found = table_of(cohort, resamples=20)
    assert found.index.tolist() == ["roc", "predictive", "adjusted", "adjusted_2022", *rows]
    x = patients.eval("after" if measure == "state" else "100 * (after - before) / before")
    C, B = sm.Logit(1.0 * patients["improved"], sm.add_constant(x)).fit(disp=False).params
    share = patients["improved"].mean()
    assert found.loc["predictive", "estimate"] == pytest.approx((np.log(share / (1 - share)) - C) / B)
    assert words in headline_of(cohort, resamples=20).sentence


@pytest.mark.parametrize(
    ("roles", "thresholds", "flagged"),
    [
        ({}, [5, 5.1, 0, -1, np.nan], ["", "end", "worsening", "worsening", ""]),
        ({"improved": [1, 2, 3], "higher_is_better": False}, [-43, -44, 1], ["", "end", "worsening"]),
        ({"improved": None, "worsened": [1, 2, 3]}, [-43, -44, 1], ["", "end", "improvement"]),
        ({"measure": "percent"}, [11, 12, -5], ["", "end", "worsening"]),
        ({"measure": "state"}, [48, 49, 0], ["", "end", ""]),
    ],
)
def test_thresholds_are_flagged_for_a_patient_at_43_of_48(roles, thresholds, flagged):
    cohort = cohort_from_table(simulated().query("before > 0"), **ROLES | roles, score_range=(0, 48))
    before = np.full(len(thresholds), 43)
    for flag, word in zip(threshold_flags(cohort, thresholds, before), flagged, strict=True):
        assert word in flag if word else flag == ""
    assert "1 would need a score beyond" in flag_warning(cohort, thresholds, before)
    assert flag_warning(cohort, thresholds[:1], before[:1]) == ""


def test_an_end_of_the_scale_is_known_only_where_scores_pile_up():
    piled, free = (
        cohort_from_table(simulated(baseline_mean=mean, threshold=4), **ROLES) for mean in (36, 19)
    )
    assert threshold_flags(piled, [6.3], [43])[0] and not threshold_flags(free, [6.3], [43])[0]


@pytest.mark.parametrize(("unit", "least"), [(1, 3), (0.1, 2.2), (2.5, 2.5), (100 / 48, 200 / 48)])
def test_a_threshold_is_rounded_to_the_scales_step(unit, least):
    patients = simulated()
    fall = unit * patients["before"] - unit * patients["after"]
    cohort = cohort_from_arrays(fall, patients["improved"], None, higher_is_better=False)
    np.testing.assert_allclose(least_change(cohort, [-2.14, -3 * unit, 1]), [-least, -3 * unit, -unit])
    noisy = fall + np.random.default_rng(0).normal(size=300)
    assert score_step(cohort_from_arrays(-noisy, patients["improved"], None)) == 0


@pytest.mark.parametrize("value", [0, 1.2, 70, "0.7", True, np.nan])
def test_an_impossible_anchor_reliability_is_refused(value):
    with pytest.raises(sds.InputError, match="anchor_reliability"):
        sds.fit_table(simulated(), **ROLES).mcid_table(value)
