"""Printing, plots and the report."""

import base64
import pickle
import re
import warnings
from html import unescape
from xml.etree import ElementTree

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import roc_curve

import sds_nb as sds
from sds_nb.analysis import plots
from sds_nb.analysis.findings import Asked, Findings
from sds_nb.analysis.model.fitted import model_of
from sds_nb.analysis.presentation.methods import methods_section
from sds_nb.analysis.presentation.text import verdict

pytestmark = pytest.mark.filterwarnings("ignore::sds_nb.SDSWarning")
SAMPLE = sds.Design(n=200, d=6, points=10).sample(seed=0)
X, Y, Z = SAMPLE.x, SAMPLE.y, SAMPLE.Z
NAMES = ["<script>alert(1)</script>", r"$\bad{$ cost", "_sleep", "体重 возраст", "long " * 60, "a\x1b[2J\nb"]
FITS = {
    "no covariates": lambda: sds.fit(X, Y),
    "paper, no covariates": lambda: sds.fit(X, Y, method="paper", bandwidth=4),
    "paper": lambda: sds.fit(-X, Y, Z[:, :3], method="paper", splits=2, higher_is_better=False),
    "no intercept": lambda: sds.fit(X, Y, Z[:, 1:3] > 0, intercept=False, unpenalized=["z1", "z2"]),
    "wide": lambda: sds.fit(X, Y, np.random.default_rng(0).standard_normal((200, 1000))),
    "tiny": lambda: sds.fit(np.arange(10), np.repeat([0, 1], 5), np.eye(10)[:, [0]]),
}


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def awkward():
    table = pd.DataFrame(Z, [f"MRN-{k}" for k in range(200)], NAMES)
    table = table.assign(**{"$x^$": X, "better": Y, "patient id": table.index, "site": 1})
    return sds.fit_table(table, change="$x^$", anchor="better")


@pytest.fixture(scope="module")
def page(awkward, tmp_path_factory):
    with warnings.catch_warnings(action="error"):
        return awkward.report(tmp_path_factory.mktemp("report") / "out.html").read_text(encoding="utf-8")


def one_line(text):
    return " ".join(text.split())


@pytest.mark.parametrize("case", FITS)
def test_every_kind_of_fit_prints_quietly_and_draws(case):
    fit = FITS[case]()
    with warnings.catch_warnings(action="error"):
        assert len(repr(fit).splitlines()) < 45
        assert "<b>MCID" in fit._repr_html_()
    for kind, ax in zip(plots.__all__, plt.subplots(len(plots.__all__))[1], strict=True):
        assert fit.plot(kind, ax) is ax
        assert np.isfinite([ax.get_xlim(), ax.get_ylim()]).all()
        assert ax.texts or (ax.has_data() and ax.get_xlabel())


def test_a_printed_subset_is_adjusted_for_every_term(monkeypatch):
    sample = sds.Design(n=138, d=400).sample(seed=1)
    fit = sds.fit(sample.x, sample.y, sample.Z)
    full, asked, model = fit.summary(adjust="bonferroni"), [], model_of(fit)
    profile = model.profile
    monkeypatch.setattr(model, "profile", lambda rows: asked.extend(rows) or profile(rows))
    shown = Findings(model_of(fit), Asked(glance=True)).table
    assert 0 < len(shown) == len(asked) <= 10
    np.testing.assert_allclose(shown["pvalue_adjusted"], full.loc[shown.index, "pvalue_adjusted"])
    assert "allow for 400 tests, by Bonferroni" in one_line(repr(fit))


def test_printing_keeps_text_as_text_and_survives_pickling(awkward):
    assert "\x1b" not in repr(awkward)
    assert "<script>" not in awkward._repr_html_()
    assert repr(pickle.loads(pickle.dumps(awkward))) == repr(awkward)


def test_forest_draws_the_summary_in_its_stated_steps():
    fit = sds.fit(X, Y, pd.DataFrame({"age": 21 * Z[:, 1], "female": Z[:, 2] > 0}))
    ax, table = plots.forest(fit, alpha=0.1), fit.summary(["age", "female"], alpha=0.1)
    assert [label.get_text() for label in ax.get_yticklabels()] == ["age (per 20)", "female"]
    drawn = np.array(ax.collections[0].get_segments())[:, :, 0]
    np.testing.assert_allclose(drawn, table[["ci_low", "ci_high"]].mul([20, 1], axis=0))


def test_an_unbounded_side_reaches_the_edge_with_an_arrowhead():
    ax = plots.forest(sds.fit(X, Y, np.eye(len(X))[:, [0]]))
    line, _, left, right = ax.collections
    assert tuple(line.get_segments()[0][:, 0]) == ax.get_xlim()
    assert len(left.get_offsets()) == len(right.get_offsets()) == 1


@pytest.mark.parametrize("interval", ["all", "selected"])
def test_patient_plots_show_what_imcid_gives_when_lower_is_better(interval):
    fit = sds.fit(-50 - X, Y, Z, higher_is_better=False)
    expected = fit.imcid(Z[:9], interval=interval).sort_values("estimate")
    ax = plots.imcid(fit, new_patients=Z[:9], interval=interval)
    drawn = np.array(ax.collections[0].get_segments())[:, :, 0]
    np.testing.assert_allclose(drawn, expected[["ci_low", "ci_high"]])
    assert ax.lines[0].get_xdata()[0] == fit.mcid.estimate
    own, change = np.asarray(plots.thresholds(fit).collections[0].get_offsets()).T
    assert np.sum(change <= own) == fit.predict(-50 - X, Z)[Y > 0].sum()


@pytest.mark.slow
def test_many_patients_are_sampled():
    sample = sds.Design(n=40_000, d=3).sample(seed=0)
    fit = sds.fit(sample.x, sample.y, sample.Z)
    assert sum(len(points.get_offsets()) for points in plots.thresholds(fit).collections[:2]) == 2000
    assert "40 of 40,000" in plots.imcid(fit).get_ylabel()
    assert "40,000, of whom" in repr(fit)


def test_plot_options_are_checked(awkward):
    for kind, options in [("qq", {"most": 3}), ("forest", {"mots": 3}), ("imcid", {"most": 0})]:
        with pytest.raises(sds.InputError, match="most"):
            awkward.plot(kind, **options)


def test_report_is_self_contained_and_names_no_patient(awkward, page):
    images = [base64.b64decode(each) for each in re.findall(r'src="data:[^,]*,([^"]*)"', page)]
    assert len(images) == page.count("src=") == 4
    assert not re.search("<link|href=|https?:|MRN-", page)
    labels = [{text.strip() for text in ElementTree.fromstring(each).itertext()} for each in images]
    assert set(NAMES[1:4]) <= labels[2]
    assert "MRN-" not in str(labels)
    assert "site (constant)" in page
    assert f"index was {awkward.accuracy()['youden'].iloc[0]:.2f} with" in unescape(page)


def test_report_never_replaces_the_input(tmp_path):
    source = tmp_path / "patients.csv"
    pd.DataFrame({"x": X, "y": Y, "age": Z[:, 1]}).to_csv(source, index=False)
    before = source.read_bytes()
    with pytest.raises(sds.InputError, match="input file"):
        sds.fit_table(source, change="x", anchor="y").report(source)
    assert source.read_bytes() == before


@pytest.mark.parametrize(
    ("options", "said", "unsaid"),
    [
        ({}, ["rest on simulation, and not on the paper's theorems", "Youden"], ["Dantzig"]),
        ({"method": "paper"}, ["two-fold", "cross-validated", "split once"], ["rest on simulation"]),
        ({"method": "paper", "slack": "printed", "folds": 3}, ["three-fold", "fixed slack"], ["two folds"]),
        ({"method": "paper", "bandwidth": 4, "splits": 3}, ["two-fold", "3 times"], ["double smoothing"]),
        ({"weights": "equal", "intercept": False}, ["all patients equally", "without an"], ["Youden"]),
        ({"method": "paper", "unpenalized": ["z1"]}, ["except for z1"], ["every term was kept"]),
        ({"kernel": "biweight"}, ["biweight"], ["gaussian"]),
    ],
)
def test_the_methods_section_follows_the_settings(options, said, unsaid):
    text = " ".join(
        methods_section(Findings(model_of(sds.fit(X, Y, Z[:, :3], **options)), Asked(0.1, "bh"))).values()
    )
    assert all(words in text for words in [*said, "Benjamini-Hochberg"])
    assert not any(words in text for words in unsaid)


def test_verdict_names_the_true_effects_and_their_direction():
    text = verdict(Findings(model_of(sds.fit(X + 30, Y, Z * [1, 1, -1, 1, 1, 1]))))
    assert set(re.findall(r"(\w+) \((\w+) slope", text)) == {("z2", "positive"), ("z3", "negative")}


def test_a_name_in_place_of_the_axes_is_refused():
    with pytest.raises(sds.InputError, match="`ax` must be one matplotlib Axes, not str"):
        sds.fit(X, Y, Z).plot("forest", "z1")


@pytest.mark.parametrize("kind", ["thresholds", "imcid"])
def test_plots_and_print_flag_thresholds_on_the_wrong_side(kind):
    fit = sds.fit(X, Y, Z)
    wrong = int(np.sum(fit.imcid(interval="none")["estimate"] <= 0))
    ax = fit.plot(kind, most=len(X))
    assert 0 < len(ax.collections[-1].get_offsets()) == wrong < len(X)
    assert "no change or a worsening" in ax.get_legend().get_texts()[-1].get_text()
    assert f"{wrong} would count no change" in one_line(repr(fit))


@pytest.mark.parametrize("sign", [1, -1])
def test_the_roc_curve_is_scikit_learns(sign):
    ax = plots.roc(sds.fit(sign * np.round(X), Y, higher_is_better=sign > 0))
    expected = roc_curve(Y, np.round(X), drop_intermediate=False)[:2]
    np.testing.assert_allclose(ax.lines[0].get_xydata().T, expected)
