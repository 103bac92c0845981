"""Each exercise's check accepts right answers in any style, and gives a fitting hint for wrong ones."""

import importlib
import itertools
from pathlib import Path

import cvxpy as cp
import nbclient
import nbformat
import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog, minimize
from scipy.stats import norm

from sds_nb.studies.clinic import DEPRESSION, shoulder_study

PART_ONE = Path(__file__).parents[1] / "nbs" / "1_method"


@pytest.fixture
def exercises(monkeypatch, tmp_path):
    monkeypatch.syspath_prepend(PART_ONE)
    module = importlib.import_module("exercises")
    monkeypatch.setattr(module, "KEPT", tmp_path / "my_steps")
    return module


# Each answer is written apart from ours. Its keywords plant a mistake.
def smooth(r, y, delta, w=2, power=3, sign=1):
    return w * y * norm.pdf(r, scale=delta), sign * w * y * r * norm.pdf(r / delta) / delta**power


def penalised_fit(x, y, Z, smooth, delta, penalty, free=1, shrink=0.2, steps=3000, downhill=1):
    beta = np.zeros(Z.shape[1])
    for _ in range(steps):
        beta -= downhill * 0.2 * Z.T @ smooth(x - Z @ beta, y, delta)[0] / len(x)
        beta[free:] -= np.clip(beta[free:], -shrink * penalty, shrink * penalty)
    return list(beta)


def by_bounded_search(x, y, Z, smooth, delta, penalty):
    d = Z.shape[1]

    def objective(parts):
        loss = 2 * norm.cdf(-y * (x - Z @ (parts[:d] - parts[d:])) / delta)
        return loss.mean() + penalty * (parts[1:d].sum() + parts[d + 1 :].sum())

    parts = minimize(objective, np.zeros(2 * d), bounds=[(0, None)] * (2 * d)).x
    return parts[:d] - parts[d:]


def decorrelated_covariate(Z, a, j, slack, sign=1, nonneg=False, mean=np.mean):
    others, omega = np.delete(Z, j, axis=1), cp.Variable(Z.shape[1] - 1, nonneg=nonneg)
    gram = mean(a[:, None, None] * others[:, :, None] * Z[:, None, :], axis=0)
    leak = gram[:, j] - np.delete(gram, j, axis=1) @ omega
    cp.Problem(cp.Minimize(cp.norm1(omega)), [cp.abs(leak) <= slack]).solve()
    return Z[:, j] - sign * others @ (np.zeros(omega.size) if omega.value is None else omega.value)


def score_at_zero(x, y, Z, beta, j, t, smooth, delta, times=0, mean=np.mean):
    beta[j] *= times  # altering an argument must do no harm
    return mean(smooth(x - Z @ beta, y, delta)[0] * t)


def correct_and_scale(score, g, r, y, t, delta, h, kappa=0.5, counted=1, spread=np.var):
    bias = kappa * delta**2 * 2 * y * t * (r**2 - h**2) / h**4 * norm.pdf(r, scale=h)
    return [score - bias.mean(), spread(g * t - counted * bias, ddof=1)]


def youden_cutoff(x, y, rate=np.mean, missed=np.less):
    return min(sorted(x), key=lambda c: rate(missed(x[y > 0], c)) + rate(~missed(x[y < 0], c)))


def epanechnikov_loss(values, delta, limit=1):
    s = np.clip(values / delta, -limit, limit)
    return (1 - s) ** 2 * (2 + s) / 4


def effective_number(r, y, delta, size=np.abs):
    return size(y * norm.pdf(r / delta)).sum() ** 2 / np.sum(norm.pdf(r / delta) ** 2)


def largest_violation(coefficients, slopes, penalty, combine=max):
    pairs = zip(coefficients, slopes, strict=True)
    return combine(abs(s + penalty * np.sign(b)) if b else max(abs(s) - penalty, 0) for b, s in pairs)


def deal_folds(x, y, by=("y", "x")):
    order = pd.DataFrame({"x": -x, "y": y}).sort_values(list(by), kind="stable").index
    dealt = dict(zip(order, itertools.cycle(range(5))))
    return [dealt[i] for i in range(len(x))]


def one_weight(own, shared, slack, least=0):
    return np.sign(shared) * max(abs(shared) - slack, least) / own


def corrected_kernel(u, ratio, power=3):
    return norm.pdf(u) + ratio**power * (1 - (ratio * u) ** 2) * norm.pdf(ratio * u) / 2


def best_bandwidth(sigma_squared, mu, n, four=4):
    return (sigma_squared / four / mu**2 / n) ** 0.2


def new_covariates(Z, c, j, skip=True):
    return np.column_stack([Z[:, k] - (k != j or not skip) * c[k] / c[j] * Z[:, j] for k in range(len(c))])


def findings(pvalues, middle="median", factor=2, axis=0):
    return set(pvalues.index[factor * pvalues.agg(middle, axis=1) * pvalues.shape[axis] < 0.05])


def standardised_slope(slope, sd_change, sd_covariate, power=1):
    return slope * (sd_covariate / sd_change) ** power


MISTAKES = {
    smooth: [({"w": 1}, "class weight"), ({"power": 2}, "δ³"), ({"sign": -1}, "wrong sign")],
    penalised_fit: [
        ({"free": 0}, "intercept has been shrunk"),
        ({"shrink": 0}, "No coefficient is zero"),
        ({"shrink": 1}, "shrinks too much"),
        ({"steps": 10}, "not come to rest"),
        ({"downhill": -1}, "against the gradient"),
    ],
    decorrelated_covariate: [
        ({"sign": -1}, "you have added"),
        ({"nonneg": True}, "either sign"),
        ({"mean": np.sum}, "is a mean"),
    ],
    score_at_zero: [({"times": 1}, "to zero first"), ({"times": 2}, "sign"), ({"mean": np.sum}, "not a sum")],
    correct_and_scale: [
        ({"kappa": 1}, "κ"),
        ({"kappa": -0.5}, "you have added"),
        ({"counted": 0}, "noise too"),
        ({"spread": np.std}, "not its root"),
    ],
    youden_cutoff: [
        ({"rate": np.sum}, "all patients alike"),
        ({"missed": np.less_equal}, "equals the cut-off"),
    ],
    epanechnikov_loss: [({"limit": 9}, "clip")],
    effective_number: [({"size": np.positive}, "absolute")],
    largest_violation: [({"combine": sum}, "Return the largest")],
    deal_folds: [({"by": ["y"]}, "order of their change"), ({"by": ["x"]}, "by the answer first")],
    one_weight: [({"least": -9}, "ω is zero")],
    corrected_kernel: [({"power": 2}, "cubed")],
    best_bandwidth: [({"four": 1}, "a 4")],
    new_covariates: [({"skip": False}, "stay as it was")],
    findings: [
        ({"middle": "min"}, "One split"),
        ({"middle": "mean"}, "not the mean"),
        ({"factor": 1}, "Double"),
        ({"axis": 1}, "not splits"),
    ],
    standardised_slope: [({"power": -1}, "Go back")],
}


@pytest.mark.parametrize("answer", MISTAKES, ids=lambda answer: answer.__name__)
def test_a_check_accepts_a_right_answer_and_names_each_mistake(exercises, answer):
    assert exercises.check(answer) == exercises.CORRECT
    for planted, hint in MISTAKES[answer]:
        verdict = exercises.check(lambda *given, planted=planted: answer(*given, **planted), answer.__name__)
        assert verdict.startswith("Not yet.") and hint in verdict, (planted, verdict)
    for useless in (None, 0.123, "text", np.full(7, np.nan)):
        assert exercises.check(lambda *given, found=useless: found, answer.__name__).startswith("Not yet.")


def test_every_check_is_tested(exercises):
    assert {answer.__name__ for answer in MISTAKES} == set(exercises.CHECKS)


def test_another_solver_is_a_right_answer(exercises):
    assert exercises.check(by_bounded_search, "penalised_fit") == exercises.CORRECT


def test_a_programme_without_a_solution_gets_a_hint(exercises):
    def infeasible(Z, a, j, slack):
        return linprog([1], [[1]], [-slack]).x[:1]

    assert "no ω met your bounds" in exercises.check(infeasible, "decorrelated_covariate")


def test_a_fixed_bandwidth_is_noticed(exercises):
    assert "ignores `delta`" in exercises.check(lambda s, _: epanechnikov_loss(s, 0.5), "epanechnikov_loss")
    assert "`delta` throughout" in exercises.check(lambda r, y, _: smooth(r, y, 0.5), "smooth")


@pytest.mark.parametrize("written", [(), (0, 2), (0, 1, 2, 3, 4)])
def test_the_students_steps_and_ours_make_the_same_test(exercises, written, capsys):
    for k in written:
        assert "kept" in exercises.hand_in(globals()[exercises.STEPS[k]])
    x, y, Z, _ = shoulder_study(markers=10)
    theirs, ours = (
        exercises.ours.whole_test(x, y, Z, DEPRESSION, steps)
        for steps in (exercises.my_steps(), exercises.ours)
    )
    assert theirs == pytest.approx(ours, abs=0.02) and capsys.readouterr().out.count("yours") == len(written)


@pytest.mark.slow
def test_a_step_outlives_its_notebook_with_its_helpers(exercises):
    cell = f"""
import numpy as np, pathlib, exercises
exercises.KEPT = pathlib.Path({str(exercises.KEPT)!r})
bell = lambda u: np.exp(-u * u / 2) / np.sqrt(2 * np.pi)
def smooth(r, y, delta):
    return 2 * y * bell(r / delta) / delta, 2 * y * r * bell(r / delta) / delta**3
exercises.hand_in(smooth)
def smooth(r, y, delta):
    return r, y
exercises.hand_in(smooth)
"""
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(cell)])
    nbclient.NotebookClient(notebook, timeout=120).execute(cwd=PART_ONE)
    kept = exercises.my_steps().smooth
    assert kept is not exercises.ours.smooth and exercises.check(kept) == exercises.CORRECT
