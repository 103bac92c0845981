"""Several fits in one table, and the plan file."""

import shutil
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from shortcuts import headline_of

import sds_nb as sds
from sds_nb.analysis.comparing import compare, plot_comparison, run_plan
from sds_nb.analysis.model.fitted import model_of
from sds_nb.analysis.questionnaires import Questionnaire

FORMAT_1 = Path(__file__).with_name("reference") / "plan_format_1.toml"
ROLES = {"before": "before", "after": "after", "improved": [5, 6, 7], "covariates": []}
NUMBERS = ["estimate", "ci_low", "ci_high"]
pytestmark = pytest.mark.filterwarnings("ignore::sds_nb.SDSWarning")


@pytest.fixture(scope="module")
def patients():
    sample, rng = Questionnaire(n=300).sample(0), np.random.default_rng(1)
    felt = sample.truth["change"] - 5 + 10 * rng.normal(size=300)
    return sample.table[["before", "after", "rating"]].assign(
        second=1 + np.digitize(felt, 10 * np.arange(-3, 3)),
        noise=rng.integers(2, 8, 300),
        pain=(rng.normal(size=300) - sample.truth["change"] / 4).round(),
    )


@pytest.fixture(scope="module")
def fits(patients):
    anchors = ("rating", "second", "noise")
    return {("score", name, "minimal"): sds.fit_table(patients, anchor=name, **ROLES) for name in anchors}


def test_anchors_that_are_not_weak_are_weighted_by_their_correlations(patients, fits):
    found = compare(fits)
    assert found.index.tolist() == [*fits, ("score", "triangulated", "minimal")]
    own = [headline_of(model_of(each).cohort).estimate for each in fits.values()][:2]
    r = patients[["rating", "second"]].corrwith(patients["after"] - patients["before"])
    merged = found.iloc[-1]
    assert merged["estimate"] == pytest.approx(r @ own / r.sum())
    assert [merged["range_low"], merged["range_high"]] == sorted(own) and "noise is weak" in merged["note"]


def test_a_copy_of_an_anchor_does_not_narrow_the_interval(fits):
    found = compare({("score", name, "minimal"): fits["score", "rating", "minimal"] for name in "abc"})
    np.testing.assert_allclose(found[NUMBERS].iloc[-1], found[NUMBERS].iloc[0])


def test_weak_anchors_alone_give_nothing_and_names_stay_text(fits):
    found = compare({("$a^$", "$b^$", "minimal"): fits["score", "noise", "minimal"]})
    assert found["estimate"].isna().all() and (found["method"] == "none").all()
    figure = plot_comparison(found)
    figure.canvas.draw()
    assert figure.axes[0].get_yticklabels()[0].get_text() == "minimal: $b^$"
    plt.close(figure)


def test_slips_in_a_comparison_are_named(patients, fits):
    one = fits["score", "rating", "minimal"]
    state = sds.fit_table(patients, anchor="rating", **ROLES, measure="state")
    for given, words in [
        ([one], "dict of fits"),
        ({"score": one}, "three names"),
        ({("a", "b", "c"): 3}, "result of fit"),
        ({("a", "triangulated", "c"): one}, "another name"),
        ({("a", "b", "c"): one, ("a", "d", "c"): state}, "differ in their measure"),
    ]:
        with pytest.raises(sds.InputError, match=words):
            compare(given)
    with pytest.raises(sds.InputError, match="Did you mean 'rating'"):
        compare(fits, anchor_reliability={"ratng": 0.5})


@pytest.fixture
def plan(patients, tmp_path):
    table = patients.copy()
    table.loc[0, "pain"], table.loc[1, "rating"], table.loc[2, "after"] = 999, 9, -99
    table.to_csv(tmp_path / "patients.csv", sep=";", index=False)
    return Path(shutil.copy(FORMAT_1, tmp_path))


def test_a_plan_of_format_1_gives_the_fits_that_it_describes(patients, plan):
    found = run_plan(plan)
    assert (found.title, found.report) == ("A simulated study", plan.resolve().with_name("plan.html"))
    assert {key: each.n for key, each in found.fits.items()} == {
        (scale, anchor, level): 298 if anchor == "rating" else 299
        for scale in ("function", "pain")
        for anchor, level in [("rating", "minimal"), ("rating", "worse"), ("second", "minimal")]
    }
    roles = {"change": "pain", "higher_is_better": False, "anchor": "rating", "covariates": []}
    by_hand = model_of(sds.fit_table(patients.drop([0, 1]), **roles, worsened=[1, 2, 3])).cohort
    expected = headline_of(by_hand, anchor_reliability=0.5, alpha=0.1, seed=3)
    assert found.comparison.loc[("pain", "rating", "worse"), NUMBERS].tolist() == [
        getattr(expected, name) for name in NUMBERS
    ]
    assert found.comparison.loc[("function", "rating", "minimal"), "method"] == "true_score"


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("format = 1", "", "must begin with"),
        ("format = 1", "format = 2", "newer"),
        ('"patients.csv"', "patients.csv", "not valid TOML.*line 3"),
        ('"patients.csv"', '"absent.csv"', "absent.csv"),
        ('"patients.csv"', "3", "data must be text"),
        ('"plan.html"', '"patients.csv"', "an input file"),
        ("alpha = 0.1", "alpha = 95", "alpha"),
        ("[options]", "[option]", "Did you mean 'options'"),
        ("score_range", "score_rang", r"\[scales.function\]. Did you mean 'score_range'"),
        ("separator", "seperator", "Did you mean 'separator'"),
        ('anchor = "second"', "", r"lacks 'anchor' in \[anchors.second\]"),
        ("levels.minimal = [5, 6, 7]", "levels = [5, 6, 7]", "must be a table"),
        ('change = "pain"', 'change = "pian"', "In pain / rating / minimal: .*'pian'"),
    ],
)
def test_slips_in_a_plan_are_named(plan, old, new, words):
    plan.write_text(plan.read_text().replace(old, new))
    with pytest.raises(sds.InputError, match=words):
        run_plan(plan)


def test_a_plan_from_notepad_is_read_and_its_warnings_name_their_fits(plan):
    plan.write_text(plan.read_text(), encoding="utf-8-sig", newline="\r\n")
    with pytest.warns(
        sds.SDSWarning, match="In function / rating / minimal, function / rating / worse: Dropped 2"
    ):
        run_plan(plan)


def test_an_absent_plan_is_named(tmp_path):
    with pytest.raises(sds.InputError, match="Cannot read the plan"):
        run_plan(tmp_path / "plan.toml")


def test_one_report_is_written_and_never_over_an_input(fits, plan, tmp_path):
    found = run_plan(plan)
    assert not found.report.exists() and "A simulated study" in found.write().read_text(encoding="utf-8")
    for each in (plan, tmp_path / "patients.csv"):
        with pytest.raises(sds.InputError, match="an input file"):
            found.write(each)
    compare(fits, report=tmp_path / "fits.html")
    assert "weighted by those correlations" in (tmp_path / "fits.html").read_text(encoding="utf-8")
