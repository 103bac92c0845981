"""The checks between a user's data and the method."""

import pickle
import tracemalloc

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from shortcuts import general_warnings, term_notes

from sds_nb.analysis.cutoff import cohort_mcid, mcid
from sds_nb.checks.messages import InputError, SDSWarning
from sds_nb.cohort.inputs import cohort_from_arrays, cohort_from_table
from sds_nb.method.designs import Design

DATA = Design(n=200, d=6).sample(0)
X, Y, Z = DATA.x, DATA.y, DATA.Z
BETTER = Y > 0


def study(**columns):
    return pd.DataFrame({"pre": Z[:, 0], "post": Z[:, 0] + X, "better": BETTER, "age": Z[:, 1], **columns})


def prepare(table, **options):
    return cohort_from_table(table, **{"before": "pre", "after": "post", "anchor": "better", **options})


def with_first(values, first):
    return np.r_[[first], values[1:]]


def test_mcid_agrees_with_cutpointr(reference, peers):
    (x, y, _), expected = reference, peers["cutpointr_1.1.2"]
    found = mcid(x, y)
    assert np.array_equal(x >= found.estimate, x >= expected["cutpoint"])
    assert (found.youden, found.auc) == pytest.approx((expected["youden"], expected["auc"]), abs=1e-6)
    mirrored = mcid(-x, y, higher_is_better=False)
    assert (mirrored.estimate, mirrored.ci_low, mirrored.auc) == (-found.estimate, -found.ci_high, found.auc)
    with pytest.warns(SDSWarning, match="Dropped 1 of 300"):
        mcid(with_first(x, np.nan), y)


def test_nhs_knee(nhs_knee_path):
    cohort = cohort_from_table(
        nhs_knee_path,
        before="Knee Replacement Pre-Op Q Score",
        after="Knee Replacement Post-Op Q Score",
        anchor="Post-Op Q Sucess",
        improved="1",
        missing={"Post-Op Q Sucess": "9"},
        covariates=["Knee Replacement Pre-Op Q Score", "Procedure"],
    )
    found = cohort_mcid(cohort)
    assert (cohort.rows.read, cohort.rows.used, found.estimate) == (45_635, 44_080, 15)
    assert (np.mean(cohort.y > 0), found.auc) == pytest.approx((0.753, 0.845), abs=5e-4)
    assert cohort.dropped_terms == {"Procedure": "constant"}


@pytest.mark.parametrize(
    ("y", "improved"),
    [
        (BETTER, None),
        (BETTER.astype(int).tolist(), None),
        (pd.Series(BETTER, dtype="boolean"), "TRUE"),
        (np.where(BETTER, "True", "false"), None),
        (Y[:, None], None),
        (np.where(BETTER, 1, 2), "1"),
        (np.where(BETTER, "Much better ", "same"), ["much  Better"]),
        (pd.Categorical(np.where(BETTER, "b", "c"), ["a", "b", "c"]), ["a", "b"]),
    ],
)
def test_anchor_codings(y, improved):
    cohort = cohort_from_arrays(X, y, Z, improved=improved)
    assert np.array_equal(cohort.y, Y)
    assert not cohort.warnings


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"y": np.where(BETTER, 1, 2)}, "Say with `improved`"),
        ({"y": with_first(BETTER, 9)}, "0, 1, 9"),
        ({"y": with_first(Y, 0)}, "-1, 0, 1"),
        ({"y": np.where(BETTER, "better", "same"), "improved": "beter"}, "Did you mean 'better'"),
        ({"y": np.ones(200)}, "200 patients improved and 0 did not"),
        ({"y": np.zeros(200)}, "0 patients improved"),
        ({"y": np.arange(200) < 3}, "3 patients improved"),
        ({"y": np.full(200, np.nan)}, "has no values"),
        ({"x": -X}, "higher_is_better=False"),
        ({"higher_is_better": False}, "higher_is_better=True"),
        ({"higher_is_better": "no"}, "True or False"),
        ({"x": np.full(200, 0.3)}, "same change"),
        ({"x": np.full(200, np.nan)}, "200 with a missing change"),
        ({"x": with_first(X, np.inf)}, "infinite values in 'x'"),
        ({"Z": with_first(Z[:, 0], -np.inf)}, "infinite values in 'z1'"),
        ({"x": X + 1j}, "should hold numbers"),
        ({"x": X[1:]}, "x has 199 values"),
        ({"x": Z}, "one value for each patient"),
        ({"x": None}, "one value for each patient"),
        ({"x": [], "y": [], "Z": None}, "no patients"),
        ({"Z": Z.T}, "Z has 6 rows"),
        ({"Z": [[1, 2], [3]]}, "unequal lengths"),
        ({"Z": np.broadcast_to(0.0, (200, 50_001))}, "50,000 columns"),
        ({"x": pd.Series(X), "Z": pd.DataFrame(Z)[::-1]}, "indexes of x and Z differ"),
        ({"Z": np.where(np.eye(200), np.nan, Z[:, :1])}, "impute=True"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(InputError, match=message) as caught:
        cohort_from_arrays(**{"x": X, "y": Y, "Z": Z, **arguments})
    assert "\n" not in str(caught.value)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"anchor": "beter"}, "Did you mean 'better'"),
        ({"covariates": ["aeg"]}, "Did you mean 'age'"),
        ({"exclude": "aeg"}, "Did you mean 'age'"),
        ({"missing": {"aeg": 9}}, "Did you mean 'age'"),
        ({"missing": [9, "age"]}, "names a column"),
        ({"after": None}, "both the columns"),
        ({"change": "age"}, "either"),
        ({"after": "PRE"}, "different columns"),
        ({"covariates": ["post"]}, "Leakage"),
    ],
)
def test_faulty_options(options, message):
    with pytest.raises(InputError, match=message):
        prepare(study(), **options)


@pytest.mark.parametrize(
    ("arguments", "note"),
    [
        ({"x": Z[:, 5], "Z": None}, "hardly predicts"),
        ({"y": np.sort(X)[-8] <= X}, "8 patients improved"),
        ({"x": np.sign(X)}, "only 2 values"),
        ({"y": with_first(BETTER, 9), "improved": 1}, "9 counts as not improved"),
        (
            {"y": with_first(np.where(BETTER, "better", "same"), "beter"), "improved": "better"},
            "'beter' counts",
        ),
        ({"y": with_first(np.where(BETTER, "yes", "no"), "Unknown"), "improved": "yes"}, "'Unknown' counts"),
        ({"x": with_first(X, 999)}, "999 in 'x'"),
        ({"Z": X + 0.1 * Z[:, 5]}, "measured after treatment"),
    ],
)
def test_doubts_reach_every_result(arguments, note):
    cohort = cohort_from_arrays(**{"x": X, "y": Y, "Z": Z, **arguments})
    assert any(note in text for text in general_warnings(cohort))
    assert set(general_warnings(cohort)) <= set(cohort.warnings)


def test_rows_are_accounted_for():
    table = study(comment=None)
    table["better"] = table["better"].astype(float)
    table.loc[0:1, "post"], table.loc[1:4, "better"], table.loc[4:9, "age"] = np.nan, 9, np.nan
    cohort = pickle.loads(pickle.dumps(prepare(table, missing={"Better": "9"})))
    assert cohort.rows.dropped == {"missing change": 2, "missing anchor": 3, "missing covariate": 5}
    assert cohort.rows.missing_by_column == {"post": 2, "better": 4, "age": 5}
    assert cohort.index.tolist() == list(range(10, 200))
    assert (cohort.terms, cohort.dropped_terms) == (["pre", "age"], {"comment": "no values"})
    np.testing.assert_allclose(cohort.x, X[10:])


def test_masked_values_are_missing():
    assert cohort_from_arrays(np.ma.masked_array(X, np.arange(200) < 3), Y, Z).rows.used == 197


def test_identifiers_and_dates_are_left_out():
    rng = np.random.default_rng(0)
    cohort = prepare(
        study(
            row=rng.permutation(200),
            PatientID=rng.integers(10**6, 10**7, 200),
            who=[f"P{i}" for i in range(200)],
            seen=pd.date_range("2024-01-01", periods=200),
            typed=np.resize(["31/01/2024", "01/02/2024"], 200),
            band=np.resize(["18 bis 30", "31 bis 50"], 200),
            lipid=Z[:, 4],
        )
    )
    assert cohort.terms == ["pre", "age", "band[31 bis 50]", "lipid"]
    assert "more than once" in general_warnings(prepare(study(id=np.arange(200) // 2)))[0]


@pytest.mark.parametrize("d", [20, 150, 400])
def test_dropped_columns_do_not_depend_on_order_units_or_origin(d):
    sample, rng = Design(n=200, d=d).sample(1), np.random.default_rng(0)
    planted = sample.Z.copy()
    planted[:, 4] = 0.1
    planted[:, -1] = 3 - 2 * planted[:, 0]
    planted[:, 18] = planted[:, 6:18].sum(axis=1)
    planted[:, 5] = np.arange(200) < 2
    planted[:, 3] = np.arange(200)
    rows = rng.permutation(200)
    moved = (planted + rng.normal(0, 1000, d)) * 10.0 ** rng.integers(-9, 9, d)
    for arguments in [
        (sample.x, sample.y, planted),
        (sample.x[rows], sample.y[rows], moved[rows]),
        (sample.x, sample.y, planted.astype(np.float32)),
    ]:
        cohort = cohort_from_arrays(*arguments)
        reasons = {term: reason.split()[0] for term, reason in cohort.dropped_terms.items()}
        assert reasons == {"z4": "ID", "z5": "constant", "z19": "exactly", f"z{d}": "duplicate"}
        assert "only 2 patients" in term_notes(cohort)["z6"]
        assert f"duplicate 'z{d}'" in term_notes(cohort)["z1"]
        assert "'z19'" in term_notes(cohort)["z7"]
        assert cohort.Z.shape == (200, d - 4)


def test_what_is_kept_has_the_rank_of_the_whole():
    rng = np.random.default_rng(0)
    mixed = rng.standard_normal((200, 12)) @ rng.integers(-1, 2, (12, 30))
    kept = cohort_from_arrays(X, Y, mixed).Z
    assert kept.shape[1] == np.linalg.matrix_rank(kept) == np.linalg.matrix_rank(mixed)


def test_the_baseline_outlives_its_items():
    table = study(item1=Z[:, 2], item2=Z[:, 0] - Z[:, 2]).iloc[:, ::-1]
    assert prepare(table).terms == ["item2", "age", "pre"]


@pytest.mark.parametrize(("n", "d"), [(30, 500), (138, 160), (100, 86), (100, 99), (100, 100), (300, 1200)])
def test_innocent_columns_all_stay(n, d):
    for seed in range(5):
        sample = Design(n=n, d=d, rho=0.9).sample(seed)
        assert np.array_equal(cohort_from_arrays(sample.x, sample.y, sample.Z).Z, sample.Z)


@pytest.mark.parametrize("d", [10, 600])
def test_leakage(d):
    sample = Design(n=200, d=d).sample(0)
    x, y, clean = sample.x, sample.y, sample.Z
    leaks = {
        f"change .* 'z1', 'z{d + 1}'": 5 + 2 * (clean[:, 0] + x),
        f"change .* 'z{d + 1}'": x.round(2),
        f"change .* 'z{d - 1}', 'z{d}', 'z{d + 1}'": (clean[:, -2:].sum(axis=1) + x).round(2),
        f"anchor .* 'z{d + 1}'": np.where(y > 0, np.resize([1, 2], 200), np.resize([3, 4, 5], 200)),
    }
    for message, column in leaks.items():
        with pytest.raises(InputError, match=f"Leakage: the {message}"):
            cohort_from_arrays(x, y, np.c_[clean, column])
    answers = np.where(y > 0, np.resize(["better", "much better"], 200), np.resize(["a same", "worse"], 200))
    with pytest.raises(InputError, match="Leakage: the anchor"):
        cohort_from_arrays(x, y, pd.DataFrame(clean).assign(answer=answers))


@pytest.mark.parametrize("step", [0.1, 100 / 3])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_storage_does_not_break_ties(step, dtype):
    points, start = np.round(4 * X), np.random.default_rng(0).integers(0, 50, 200)
    before, after = (start * step).astype(dtype), ((start + points) * step).astype(dtype)
    for cohort in (prepare(study(pre=before, post=after)), cohort_from_arrays(after - before, Y, None)):
        assert len(np.unique(cohort.x)) == len(np.unique(points))
        assert cohort_mcid(cohort).estimate == pytest.approx(step * mcid(points, Y).estimate, abs=1e-3)


def test_continuous_changes_are_not_merged():
    sample = Design(n=50_000, d=3).sample(0)
    x = sample.x.astype(np.float32)
    np.testing.assert_allclose(cohort_from_arrays(x, sample.y, None).x, x, rtol=1e-7, atol=1e-7)


@pytest.mark.parametrize(("n", "d"), [(800, 4000), (60_000, 50)])
def test_a_clean_matrix_is_copied_only_once(n, d):
    sample = Design(n=n, d=d).sample(0)
    tracemalloc.start()
    cohort_from_arrays(sample.x, sample.y, sample.Z)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2 * sample.Z.nbytes


@pytest.mark.parametrize("others", [0, 300])
@pytest.mark.parametrize("origin", [0, 100])
def test_a_rounded_percentage_change_leaks(others, origin):
    pre = 60 + 10 * Z[:, 0]
    noise = pd.DataFrame(np.random.default_rng(0).standard_normal((200, others))).add_prefix("lab")
    table = study(pre=pre, post=pre + 15 * X, percent=origin + np.round(1500 * X / pre)).join(noise)
    with pytest.raises(InputError, match=r"Leakage.*'pre', 'percent'"):
        prepare(table)
    assert len(prepare(table, exclude="percent").terms) == 2 + others
    if not others:
        with pytest.raises(InputError, match=r"Leakage.*'pre', 'percent'"):
            cohort_from_arrays(15 * X, Y, table[["pre", "age", "percent"]])


def test_two_traits_that_meet_in_one_outlier_are_no_leak():
    patient = np.arange(200)
    traits = pd.DataFrame({"a": patient < 20, "b": (patient == 0) | (patient > 180)})
    assert cohort_from_arrays(with_first(X, 9999), Y, traits).terms == ["a", "b"]


SCORES = study(pre=np.round(40 + 8 * Z[:, 0]), post=np.round(40 + 8 * Z[:, 0]) + np.round(8 * X))
POINTS = (SCORES["post"] - SCORES["pre"]).to_numpy()


@pytest.mark.parametrize("higher_is_better", [True, False])
def test_worsening_turns_the_threshold_round(higher_is_better):
    turn = 1 if higher_is_better else -1
    cohort = cohort_from_arrays(turn * X, Y, Z, worsened=-1, higher_is_better=higher_is_better)
    assert np.array_equal(cohort.y, -Y) and np.array_equal(cohort.gain, -X)
    assert (cohort.wording.higher_is_better, cohort.wording.event, cohort.warnings) == (
        higher_is_better,
        "worsened",
        [],
    )
    with pytest.raises(InputError, match=r"patients who worsened.*Check `worsened`"):
        cohort_from_arrays(turn * X, Y, Z, worsened=1, higher_is_better=higher_is_better)


@pytest.mark.parametrize("scores", [{}, {"change": "gain", "after": None}])
def test_a_per_cent_and_a_final_score_come_from_the_two_scores(scores):
    table = SCORES.assign(gain=POINTS)
    for measure, expected in (("percent", 100 * POINTS / SCORES["pre"]), ("state", SCORES["post"])):
        cohort = prepare(table, **scores, measure=measure, covariates=["age", "pre"])
        np.testing.assert_allclose(cohort.x, expected)
        np.testing.assert_allclose(cohort.wording.final_score(cohort.before, cohort.x), SCORES["post"])
    with pytest.raises(InputError, match="Leakage"):
        prepare(table, measure="percent")


def test_what_a_per_cent_and_a_state_need():
    table = SCORES.assign(pre=SCORES["pre"].mask(SCORES.index < 3, 0))
    assert prepare(table, measure="percent").flow.lost == {"baseline of zero or less": 3}
    state = prepare(SCORES, before=None, measure="state", covariates=["age"])
    assert state.before is None and np.array_equal(state.after, SCORES["post"])
    already = SCORES.assign(rel=100 * POINTS / SCORES["pre"])
    cohort = prepare(already, change="rel", after=None, measure="percent", covariates=["age"])
    assert "a per cent already" in cohort.warnings[0]


def test_labels_word_columns_and_terms():
    table = SCORES.assign(sex=np.resize(["F", "M"], 200))
    table.attrs["variable_labels"] = {"age": "Age in years", "sex": "Gender", "post": "Knee score"}
    cohort = prepare(table, labels={"SEX": "Sex"}, covariates="age * sex + pre")
    assert [*map(cohort.label, cohort.terms)] == ["Age in years", "Sex: M", "pre", "Age in years × Sex: M"]
    assert cohort.label(cohort.scores.change_name) == "Knee score: change from baseline"


def test_only_single_imputation_marks_the_gaps():
    table = study(age=with_first(Z[:, 1], np.nan))
    single, multiple = (prepare(table, impute=impute) for impute in ("single", True))
    assert single.terms == [*multiple.terms, "age[missing]"]
    assert np.array_equal(single.Z[:, :-1], multiple.Z) and (single.impute, multiple.impute) == (
        "single",
        True,
    )
    assert single.unfilled is None and np.isnan(multiple.unfilled[0, 1])


BACK_ENDS = {
    "nullable": lambda table: table.convert_dtypes(),
    "pyarrow": lambda table: table.convert_dtypes(dtype_backend="pyarrow"),
    "dictionary": lambda table: pa.table(table.astype({"arm": "category"})).to_pandas(
        types_mapper=pd.ArrowDtype
    ),
    "objects": lambda table: table.astype(object),
    "Polars": pl.from_pandas,
    "Arrow": pa.table,
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("back_end", BACK_ENDS)
def test_every_back_end_gives_the_same_cohort(back_end):
    people = np.arange(200)
    wide = SCORES.assign(arm=np.where(people % 2, "drug", "placebo"), age=with_first(Z[:, 1], np.nan))
    wide.insert(0, "id", 3 * people)
    visits = [
        wide.assign(visit="day 0", score=wide["pre"], better=None),
        wide.assign(visit="day 9", score=wide["post"])[9:],
    ]
    long = pd.concat(visits, ignore_index=True).astype({"better": "boolean"})
    reshape = {"before": None, "after": None, "patient": "id", "visit": "visit", "score": "score"}
    for table, options in (
        (wide, {}),
        (long, {"where": {"visit": "day 9"}, "exclude": "score", "cluster": "id"}),
        (long, {**reshape, "visits": ("day 0", "day 9"), "covariates": ["age", "score"]}),
    ):
        found, expected = prepare(BACK_ENDS[back_end](table), **options), prepare(table, **options)
        assert (found.terms, found.flow) == (expected.terms, expected.flow)
        np.testing.assert_allclose(np.c_[found.x, found.Z], np.c_[expected.x, expected.Z])
        pd.testing.assert_frame_equal(found.everyone("arm"), expected.everyone("arm"))
