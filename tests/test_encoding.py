"""Factors, formulas and imputation, for the study's patients and for new ones."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.interpolate import BSpline

import sds_nb as sds
from sds_nb.checks.messages import InputError
from sds_nb.cohort.inputs import cohort_from_arrays, cohort_from_table
from sds_nb.method.designs import Design


@pytest.fixture
def table():
    sample, rng = Design(n=120, d=3).sample(0), np.random.default_rng(0)
    columns = {
        "age": np.round(60 + 9 * sample.Z[:, 0]),
        "site": rng.choice(["York", "bath", "Hull"], 120),
        "smoker": rng.random(120) < 0.4,
        "Body Mass": 27 + 3 * sample.Z[:, 1],
    }
    return pd.DataFrame({"x": sample.x, "y": sample.y, **columns}, index=np.arange(120) + 500)


def prepare(table, **options):
    return cohort_from_table(table, change="x", anchor="y", **options)


def test_factors_agree_with_pandas_in_any_row_order(table):
    for rows in (table, table.sort_values("site", ascending=False)):
        cohort = prepare(rows)
        assert cohort.terms == ["age", "site[Hull]", "site[York]", "smoker", "Body Mass"]
        assert np.array_equal(cohort.Z[:, 1:3], pd.get_dummies(rows["site"])[["Hull", "York"]])
        assert cohort.encoder.factors["site"] == ["site[Hull]", "site[York]"]


@pytest.mark.parametrize("dtypes", [{"site": "string", "age": "Int64", "smoker": "boolean"}, object, str])
def test_storage_types_do_not_matter(table, dtypes):
    assert np.array_equal(prepare(table.astype(dtypes)).Z, prepare(table).Z)


def test_a_categorical_sets_the_reference_and_is_never_merged(table):
    genes = np.resize(["AA", "Aa", "aa"], 120)
    cohort = prepare(table.assign(g=pd.Categorical(genes, ["aa", "unused", "Aa", "AA"])), covariates="g")
    assert cohort.terms == ["g[Aa]", "g[AA]"]
    assert np.array_equal(cohort.Z[:, 1], genes == "AA")
    assert "differ only in case" in prepare(table.assign(g=genes)).warnings[0]


def test_spellings_of_a_label_are_one_level(table):
    typed = table.copy()
    typed.iloc[:4, 3] = [f" {site.upper()}" for site in table["site"][:2]] + [
        f"{s}." for s in table["site"][2:4]
    ]
    assert prepare(typed).terms == prepare(table).terms
    assert np.array_equal(prepare(typed).Z, prepare(table).Z)


def test_flawed_numbers_never_become_a_factor(table):
    stray = table.astype({"Body Mass": object})
    stray.loc[507, "Body Mass"] = "ask GP"
    with pytest.raises(InputError, match=r"'Body Mass' should hold numbers.*'ask GP'.*507"):
        prepare(stray)
    assert prepare(stray, missing={"body mass": "Ask GP"}).rows.dropped == {"missing covariate": 1}
    with pytest.raises(InputError, match="should hold numbers"):
        prepare(table.assign(age=table["age"].map("{:.0f} years".format)))
    children = table.assign(n=np.resize(["10", "2", "11+"], 120))
    assert prepare(children, covariates="n", categorical="n").terms == ["n[10]", "n[11+]"]


def test_a_covariate_called_intercept(table):
    encoder = prepare(table.rename(columns={"age": "intercept"}), covariates=["intercept"]).encoder
    assert encoder.transform({"intercept": 61}).to_dict("list") == {"intercept[column]": [61]}


@pytest.mark.parametrize("covariates", [None, "cr(age, df=4) + site * center(`body mass`) + smoker"])
def test_new_patients_in_every_form(table, tmp_path, covariates):
    cohort = prepare(table, covariates=covariates)
    encoder, new = pickle.loads(pickle.dumps(cohort.encoder)), table.iloc[:2]
    new.to_csv(tmp_path / "new.csv")
    several = [
        new.iloc[:, ::-1].rename(columns=str.upper),
        new.to_dict("list"),
        new.to_dict("records"),
        new[encoder.offered].to_numpy(),
        new[encoder.offered].to_numpy().tolist(),
        tmp_path / "new.csv",
    ]
    for form in several:
        np.testing.assert_allclose(encoder.transform(form), cohort.Z[:2])
    for form in (new.iloc[0], new.iloc[0].to_dict(), new[encoder.offered].iloc[0].tolist()):
        np.testing.assert_allclose(encoder.transform(form), cohort.Z[:1])
    assert encoder.transform(new).index.equals(new.index)
    assert list(encoder.transform(new)) == cohort.terms


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda t: t.drop(columns=["age", "site"]), "'age', 'site'"),
        (lambda t: t.assign(site="Leeds"), "'Leeds' in 'site'"),
        (lambda t: t.assign(age=np.nan), "no value in 'age'"),
        (lambda t: t.assign(site=None), "no value in 'site'"),
        (lambda t: t.assign(age=np.inf), "infinite values in 'age'"),
        (lambda t: t.assign(age="old"), "'age' should hold numbers"),
        (lambda t: np.ones((2, 3)), "need 4 columns"),
    ],
)
def test_faulty_new_patients(table, spoil, message):
    with pytest.raises(InputError, match=message):
        prepare(table).encoder.transform(spoil(table))


def test_new_patients_need_no_dropped_column(table):
    Z = np.c_[np.ones(120), table["age"], 2 * table["age"]]
    encoder = cohort_from_arrays(table["x"], table["y"], Z).encoder
    for new in ([1, 50, 100], {"z2": 50}):
        assert encoder.transform(new).to_dict("list") == {"z2": [50]}
    assert cohort_from_arrays(table["x"], table["y"], None).encoder.transform(table).shape == (120, 0)


def test_a_level_of_dropped_rows_is_unseen(table):
    table.loc[table["site"] == "bath", "y"] = np.nan
    cohort = prepare(table, covariates=["site"])
    assert cohort.terms == ["site[York]"]
    with pytest.raises(InputError, match="'bath'"):
        cohort.encoder.transform({"site": "bath"})


@pytest.mark.parametrize("covariates", [["age", "site"], "age + site"])
def test_imputation(table, covariates):
    table.loc[500:509, "age"], table.loc[505:519, "site"] = 999, None
    untouched = table.copy()
    cohort = prepare(table, covariates=covariates, missing={"age": ["999"]}, impute="single")
    assert cohort.rows.imputed_by_column == {"site": 15, "age": 10}
    assert cohort.terms[-2:] == ["age[missing]", "site[missing]"]
    assert set(cohort.Z[:10, 0]) == {table["age"].iloc[10:].median()}
    assert cohort.Z[:, -2:].sum(axis=0).tolist() == [10, 15]
    with pytest.warns(sds.SDSWarning, match="Imputed values for 20 new patients"):
        assert np.array_equal(cohort.encoder.transform(table.iloc[:20]), cohort.Z[:20])
    pd.testing.assert_frame_equal(table, untouched)


def test_formula_terms_agree_with_scipy(table):
    cohort = prepare(table, covariates="~ bs(age, df=4) + smoker:np.log(`Body Mass`) + I(site == 'York')")
    age, factors = table["age"].to_numpy(), cohort.encoder.factors
    knots = np.r_[[age.min()] * 4, np.median(age), [age.max()] * 4]
    terms = pd.DataFrame(cohort.Z, table.index, cohort.terms)
    np.testing.assert_allclose(
        terms[factors["bs(age, df=4)"]], BSpline.design_matrix(age, knots, 3).toarray()[:, 1:], atol=1e-12
    )
    np.testing.assert_allclose(terms["smoker:log(Body Mass)"], table["smoker"] * np.log(table["Body Mass"]))
    assert np.array_equal(terms["I(site == 'York')"], table["site"] == "York")
    with pytest.raises(InputError, match=r"bs\(age, df=4\).*503.*507|503.*507.*bs\(age, df=4\)"):
        cohort.encoder.transform(table.assign(age=table["age"].mask(table.index.isin([503, 507]), 150)))


def test_names_and_cells_are_never_evaluated(table, tmp_path):
    code = f"open('{tmp_path / 'made'}', 'w')"
    odd = table.rename(columns={"age": code, "Body Mass": "log"}).replace({"York": code})
    for covariates in (None, code, [code, "site"], f"center(`{code}`) * site + log(log)"):
        cohort = prepare(odd, covariates=covariates)
        assert code in cohort.terms[0]
        cohort.encoder.transform(odd)
    assert not (tmp_path / "made").exists()


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("agee + site", "Did you mean 'age'"),
        ("age +", "cannot be applied"),
        ("age - 1", "`intercept`"),
        ("log(age - 60)", "undefined"),
        ("log(site)", "cannot be applied"),
        ("x ~ age", "only covariates"),
        ("age + y", "is the anchor"),
        ("bs(age, df=900000)", "limit"),
    ],
)
def test_faulty_formulas(table, formula, message):
    with pytest.raises(InputError, match=message):
        prepare(table, covariates=formula)


@pytest.mark.parametrize("covariates", [["age", "site"], "age * site"])
def test_a_factor_with_one_level_is_reported(table, covariates):
    cohort = prepare(table.assign(site="York"), covariates=covariates)
    assert (cohort.terms, cohort.dropped_terms) == (["age"], {"site": "constant"})


@pytest.mark.filterwarnings("error::sds_nb.SDSWarning")
def test_a_new_patients_imputed_values_are_named(table):
    fit = sds.fit_table(table, change="x", anchor="y", covariates=["age", "Body Mass"], impute=True)
    typical = table[["age", "Body Mass"]].median().to_dict()
    patients = [typical, typical | {"age": None}]
    with pytest.warns(sds.SDSWarning, match="1 new patient.*'age'"):
        found = fit.imcid(patients)
    assert found["note"].tolist() == ["", "imputed 'age'"]
    assert found["estimate"][0] == found["estimate"][1] == pytest.approx(fit.imcid(typical)["estimate"][0])
    with pytest.warns(sds.SDSWarning, match="1 new patient"):
        fit.predict([0, 0], patients)


@pytest.mark.parametrize("saved_first", [False, True])
@pytest.mark.parametrize("age", [999, 997, -1, 950.5, 12345])
def test_spss_missing_codes_apply_to_new_patients(table, tmp_path, saved_first, age):
    import pyreadstat

    path = tmp_path / "study.sav"
    declared = {"age": [-1, {"lo": 900, "hi": np.inf}]}
    pyreadstat.write_sav(table[["x", "y", "age"]], path, missing_ranges=declared)
    cohort = prepare(sds.read_table(path) if saved_first else path)
    assert cohort.encoder.transform({"age": 60})["age"].tolist() == [60]
    with pytest.raises(InputError, match="no value in 'age'"):
        cohort.encoder.transform({"age": age})


@pytest.mark.parametrize(
    ("formula", "cure"),
    [
        ("I(clinic == 3)", "in quotes: '1', '2', '3'"),
        ("I(3 != clinic)", "in quotes: '1', '2', '3'"),
        ("I(site == 'Yrok')", "'York'"),
        ("I(age == '60')", "without quotes"),
    ],
)
def test_a_comparison_that_cannot_match_is_refused(table, formula, cure):
    table["clinic"] = np.resize([1, 2, 3], 120)
    with pytest.raises(InputError, match=cure):
        prepare(table, covariates=f"clinic + {formula}", categorical="clinic")
    assert prepare(table, covariates="I(clinic == '3')", categorical="clinic").Z.sum() == 40
