"""Nothing that is made for sharing names a patient. We plant a marker in each place, and look for it."""

import base64
import pickle
import re
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import sds_nb as sds
from sds_nb.analysis.command_line import main
from sds_nb.analysis.model.fitted import model_of
from sds_nb.analysis.model.privacy import anonymous

pytestmark = pytest.mark.filterwarnings("ignore::sds_nb.SDSWarning")
ROLES = {"before": "pre", "after": "post", "anchor": "rating", "improved": [1, 2]}
NUMBERS = ["estimate", "ci_low", "ci_high"]
MARKER = re.compile(r"zqx|73519\d\d", re.I)


@pytest.fixture(scope="module")
def clean():
    table = pd.read_csv(Path(__file__).with_name("files") / "clean.csv")
    return table[["pre", "post", "rating", "age", "sex"]].assign(
        dx=np.resize(["OA", "RA", "gout"], len(table))
    )


def put(table, column, *values):
    """The table with these values in some rows of a column, which is added if need be."""
    cells = table[column].astype(object) if column in table else pd.Series(None, table.index, object)
    cells.iloc[10 : 10 + len(values)] = values
    return table.assign(**{column: cells})


def by_id(table):
    return table.set_axis(pd.Index([f"ZQX{k}" for k in range(len(table))], name="id"))


def long(table):
    """A row for each visit, and a patient whose second visit is missing."""
    table = by_id(table).reset_index()
    visits = [
        table.assign(visit=0, oks=table["pre"], rating=None),
        table[1:].assign(visit=1, oks=table["post"]),
    ]
    return pd.concat(visits, ignore_index=True).drop(columns=["pre", "post"])


LONG = {"before": None, "after": None, "patient": "id", "visit": "visit", "score": "oks", "visits": (0, 1)}
PLANTED = {
    "free text": lambda t: (put(t, "comment", "Mr Zqx's wife rang", 'zqx: "fell"'), {"impute": True}),
    "rare level": lambda t: (put(t, "dx", *["Zqx disease"] * 4), {"unpenalized": ["dx[Zqx disease]"]}),
    "rare reference": lambda t: (put(t, "dx", "A zqx"), {}),
    "chosen reference": lambda t: (put(t, "dx", "Zqx"), {"reference": {"DX": "zqx"}}),
    "two spellings": lambda t: (put(t, "dx", "Zqx a", "ZQX  A", "zqxa"), {}),
    "long level": lambda t: (put(t, "dx", "Zqx {0} " + "very " * 20 + "long"), {}),
    "rare non-answer": lambda t: (put(t, "dx", "Unknown (ask Zqx)"), {}),
    "twin levels": lambda t: (put(put(t, "dx", "Zqx 1"), "sex", "Zqx 2"), {}),
    "formula": lambda t: (
        put(t, "dx", "Zqx's", "Zqx's"),
        {"covariates": 'I(dx == "Zqx\'s"):age + pre + sex'},
    ),
    "interaction": lambda t: (put(t, "dx", "Zqx", "Zqx"), {"covariates": "dx * age"}),
    "choice": lambda t: (
        put(
            t.assign(joints=np.resize(["hip", "knee", "hip;knee", "knee"], len(t))),
            "joints",
            "hip;zqx",
            "zqx",
        ),
        {},
    ),
    "number as level": lambda t: (
        put(t.assign(site=t.index % 3), "site", 7351900),
        {"categorical": ["site"]},
    ),
    "anchor": lambda t: (put(t, "rating", "see Zqx"), {}),
    "text as code": lambda t: (put(t, "post", "ask Zqx"), {"missing": {"post": ["ask Zqx"]}}),
    "number as code": lambda t: (put(t, "age", 7351901), {"missing": 7351901}),
    "wild covariate": lambda t: (by_id(put(t, "age", 7351901)), {}),
    "wild score": lambda t: (by_id(put(t, "post", 7351901)), {}),
    "wild baseline": lambda t: (by_id(put(t, "pre", 400)), {}),
    "where": lambda t: (t.assign(mrn=7351900 + t.index), {"where": {"mrn": list(range(7351900, 7352150))}}),
    "cluster": lambda t: (t.assign(who=[f"zqx{k // 2}" for k in t.index]), {"cluster": "who"}),
    "one patient's rows": lambda t: (
        put(t.assign(id=[f"P{k // 5}" for k in t.index]), "dx", *["Zqx"] * 5),
        {"cluster": "id"},
    ),
    "numeric group": lambda t: (put(t.assign(dx=7351800 + t.index % 3), "dx", 7351900), {"exclude": ["age"]}),
    "index and lost rows": lambda t: (by_id(put(put(t, "dx", *["Zqx"] * 3), "post", None, None)), {}),
    "long table": lambda t: (long(put(t, "dx", "Zqx")), LONG),
    "group": lambda t: (put(t, "dx", "Zqx"), {"exclude": ["dx"]}),
}


def readable(path):
    """All the text of a file, of the parts of a zip, and of figures that are held as base 64."""
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            return "".join(archive.read(name).decode() for name in archive.namelist() if name.endswith("xml"))
    text = path.read_text(encoding="utf-8")
    figures = re.findall(r"svg\+xml;base64,([\w+/=]+)", text)
    text += "".join(base64.b64decode(figure).decode() for figure in figures)
    return re.sub(r"(base64,|sha256-)[\w+/=\s]+", "", text)


def leaks(text):
    text = re.sub(r"\d\.\d+|[0-9a-f]{64}", "", text)  # digits that can hold the marker by chance
    return [text[max(found.start() - 80, 0) : found.end() + 20] for found in MARKER.finditer(text)][:5]


@pytest.fixture(scope="module", params=PLANTED)
def planted(request, clean):
    table, options = PLANTED[request.param](clean)
    return table, sds.fit_table(table, **ROLES | options)


def test_the_copy_has_the_same_numbers_and_no_marker(planted):
    _, fit = planted
    before, shared = repr(fit), sds.Fit(anonymous(model_of(fit)))
    assert shared.threshold_coef.tolist() == fit.threshold_coef.tolist() and repr(fit) == before
    assert not leaks(
        " ".join([repr(shared), *shared.warnings, shared.summary().to_csv(), str(shared.settings)])
    )


def test_a_rule_has_no_marker_and_still_answers_for_everybody(planted, tmp_path):
    table, fit = planted
    path = fit.rule().save(tmp_path / "rule.json")
    assert not leaks(readable(path))
    scores = {"before": "pre", "after": "post"} if "post" in table else {}
    found, exact = (
        rule.apply(table, **scores) for rule in (sds.load_rule(path), fit.rule(identifiable=True))
    )
    listed = ~found["note"].str.contains("rare level")
    assert listed.sum() >= len(table) - 5 and found["estimate"].isna().equals(exact["estimate"].isna())
    pd.testing.assert_frame_equal(found[listed], exact[listed])


@pytest.mark.slow
def test_a_report_has_no_marker(planted, tmp_path):
    _, fit = planted
    assert not leaks(readable(fit.report(tmp_path / "report.html", by="dx")))


@pytest.mark.slow
def test_a_word_file_has_no_marker(clean, tmp_path):
    table = by_id(put(put(put(clean, "dx", "A zqx", "Zqx"), "rating", "see Zqx"), "age", 7351900))
    fit = sds.fit_table(table, **ROLES)
    assert not leaks(readable(fit.report(tmp_path / "paper.docx", by=table["dx"])))
    assert leaks(readable(fit.report(tmp_path / "paper.docx", identifiable=True)))


def test_an_unlisted_level_gets_the_mean_of_the_rare_ones(clean):
    table = put(put(clean, "dx", "A", "Z", "Z"), "sex", "X", "Y")
    fit = sds.fit_table(table, **ROLES, covariates="dx * age + sex", unpenalized=["dx", "sex"])
    each = fit.imcid([{"dx": dx, "sex": sex, "age": 60} for dx in "AZ" for sex in "XY"], interval="none")
    with pytest.warns(sds.SDSWarning, match="2 rare levels of 'dx', 2 rare levels of 'sex'"):
        rule = fit.rule()
    with pytest.warns(sds.SDSWarning, match="does not list the level in 'dx', 'sex'"):
        found = rule.imcid({"dx": "A", "sex": "X", "age": 60})
    with pytest.warns(sds.SDSWarning, match="no such level in 'dx'"):
        assert rule.imcid({"dx": "new", "sex": "M", "age": 60})["estimate"].isna().all()
    assert each["estimate"].std() > 0.01 and found["estimate"][0] == pytest.approx(each["estimate"].mean())


def test_five_patients_may_be_named_and_the_user_may_ask_for_fewer(clean, tmp_path):
    common, rare = (sds.fit_table(put(clean, "dx", *["Zqx"] * count), **ROLES) for count in (5, 4))
    assert "dx[Zqx]" in common.rule().coef and "dx[Zqx]" not in rare.rule().coef
    assert "dx[Zqx]" in rare.rule(identifiable=True).coef
    assert leaks(readable(rare.report(tmp_path / "report.html", identifiable=True)))
    page = readable(rare.report(tmp_path / "report.html", by=["Zqx"] * 2 + ["a"] * (rare.n - 2)))
    assert "rare levels" in page and not leaks(page)


def test_a_fit_from_an_earlier_release_finds_its_rare_levels_from_the_terms(clean):
    fit = pickle.loads(pickle.dumps(sds.fit_table(put(clean, "dx", "A zqx", "Zqx"), **ROLES)))
    del vars(fit._model.cohort.encoder)["held"]
    assert {"dx[OA]", "dx[rare level 2]", "sex[M]"} <= {*fit.rule().coef.index}
    assert not leaks(repr(sds.Fit(anonymous(model_of(fit)))))


@pytest.mark.slow
def test_the_command_shares_no_marker_unless_asked(clean, tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table = clean.assign(mrn=7351900 + clean.index, dx=np.r_[4, np.resize([1, 2, 3], len(clean) - 1)])
    labels = {"dx": {1: "OA", 2: "RA", 3: "gout", 4: "Zqx", 5: "Zqx, unused"}}
    pyreadstat.write_sav(table, "study.sav", variable_value_labels=labels)
    command = "analyse study.sav --before pre --after post --anchor rating --improved 1 2 --format json"
    command += " --rule r.json --report r.html --responders dx --where mrn "
    for asked in ([], ["--identifiable"]):
        assert main([*command.split(), *map(str, table["mrn"][:250]), *asked]) == 0
        shared = [capsys.readouterr().out, readable(Path("r.json")), readable(Path("r.html"))]
        for text in shared:
            assert bool(leaks(text)) == bool(asked), leaks(text)
            assert ("withheld: 1 rare level of" in text) != bool(asked)
