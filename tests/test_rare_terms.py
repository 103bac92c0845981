"""A term that few patients carry spoils nothing else, and a real effect of one is still found."""

import numpy as np
import pandas as pd
import pytest

import sds_nb as sds

pytestmark = pytest.mark.filterwarnings("ignore::sds_nb.SDSWarning")
N = 420


def study(rng):
    """Simulated patients, of whom about nine in ten improve, so that most lie far above their threshold."""
    table = pd.DataFrame({"pre": rng.normal(20, 7, N).round(), "health": rng.normal(65, 20, N).round()})
    change = (17 - 0.4 * (table["pre"] - 20) + rng.normal(0, 9, N)).round()
    improved = change - (14 - 0.5 * table["pre"]) + 3 * rng.logistic(size=N) > 0
    return table.assign(post=table["pre"] + change, improved=improved)


def fitted(table, covariates):
    # In one window for all: any new column can tip a term into the next, which is a third wider.
    roles = {"before": "pre", "after": "post", "anchor": "improved", "bandwidth": 8}
    return sds.fit_table(table, **roles, covariates=covariates)


def width(fit):
    found = fit.test("pre")
    return found.ci_high - found.ci_low


def carried_by(count, rng):
    return (rng.permutation(N) < count) * 1.0


@pytest.mark.parametrize("carriers", [1, 2, 3, 5, 10, 30, 200])
@pytest.mark.parametrize("added", ["a + b + c", "level", "a * pre + b * health"])
def test_noise_of_any_rarity_changes_another_interval_only_a_little(carriers, added):
    ratios = []
    for seed in range(8):
        rng = np.random.default_rng([seed, carriers])
        table = study(rng).assign(**{name: carried_by(carriers, rng) for name in "abc"})
        table["level"] = np.select([table[name] == 1 for name in "abc"], list("abc"), "usual")
        ratios.append(width(fitted(table, f"pre + health + {added}")) / width(fitted(table, "pre + health")))
    # A common term's product with the baseline makes the baseline's own slope that of a smaller group.
    room = np.sqrt(N / (N - carriers)) ** 2 if "*" in added else 1
    assert max(ratios) < 1.3 * room and np.median(ratios) < 1.1 * room


@pytest.mark.parametrize("carriers", [1, 2, 4])
def test_a_handful_of_surprising_answers_hardly_move_their_own_thresholds(carriers):
    table = study(np.random.default_rng(carriers))
    best = (table["post"] - table["pre"]).nlargest(40).index[-carriers:]
    table["rare"] = table.index.isin(best)
    table.loc[best, "improved"] = False
    without, with_it = (fitted(table, each).imcid(interval="none") for each in ("pre", "pre + rare"))
    assert (with_it["estimate"] - without["estimate"]).abs().max() < 5


def test_a_real_effect_of_a_level_with_25_patients_is_found():
    found, shifts = [], []
    for seed in range(20):
        table = study(rng := np.random.default_rng(seed))
        table["level"] = carried_by(25, rng)
        change = table["post"] - table["pre"] - 12 * table["level"]
        table["improved"] = change - (18 - 0.5 * table["pre"]) + 3 * rng.logistic(size=N) > 0
        fit = fitted(table, "pre + health + level")
        found.append(fit.test("level").ci_low > 0)
        shifts.append(fit.threshold_coef["level"])
    assert np.mean(found) >= 0.8 and 9 < np.median(shifts) < 15


def test_the_baseline_is_kept_among_many_covariates_but_not_by_the_papers_method():
    sample = sds.Design(n=140, d=150, rho=0.0).sample(seed=0)
    assert "z50" not in sds.fit(sample.x, sample.y, sample.Z).selected
    assert "z50" in sds.fit(sample.x, sample.y, sample.Z, before="z50").selected
    assert "z50" not in sds.fit(sample.x, sample.y, sample.Z, before="z50", method="paper").selected


@pytest.mark.slow
def test_an_effect_that_also_enters_the_change_is_not_inflated():
    estimates = []
    for seed in range(150):
        rng = np.random.default_rng(seed)
        Z, gain = rng.standard_normal((140, 150)), rng.standard_normal(140)
        fit = sds.fit(gain + 0.5 * Z[:, 0], gain + 0.8 * rng.logistic(size=140) > 0, Z)
        estimates.append(fit.test("z1").estimate)
    assert np.median(estimates) == pytest.approx(0.5, rel=0.1)
