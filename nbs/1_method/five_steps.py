"""The smoothed decorrelated score test, with equal weights. Column 0 of Z holds ones."""

import numpy as np
from scipy.optimize import linprog


def K(u):
    return np.exp(-(u**2) / 2) / np.sqrt(2 * np.pi)


def smooth(r, y, delta):
    """Step 1. Each patient's share in the smoothed risk's slope, and in its curvature."""
    g = 2 * y * K(r / delta) / delta
    return g, g * r / delta**2


def penalised_fit(x, y, Z, smooth, delta, penalty):
    """Step 2. Go downhill, and shrink towards zero."""
    beta, penalised = np.zeros(Z.shape[1]), np.arange(Z.shape[1]) > 0
    for level in np.repeat(np.geomspace(0.5, penalty, 10), 300):
        g, _ = smooth(x - Z @ beta, y, delta)
        moved = beta - 0.25 * g @ Z / len(x)
        beta = np.sign(moved) * np.maximum(np.abs(moved) - 0.25 * level * penalised, 0)
    return beta


def decorrelated_covariate(Z, a, j, slack):
    """Step 3. What the other covariates leave of covariate j."""
    H, rest = (Z.T * a) @ Z / len(a), np.arange(Z.shape[1]) != j
    A, b = np.hstack([H[rest][:, rest], -H[rest][:, rest]]), H[rest, j]
    best = linprog(np.ones(A.shape[1]), np.vstack([A, -A]), np.r_[slack + b, slack - b])
    plus, minus = np.split(best.x, 2)
    return Z[:, j] - Z[:, rest] @ (plus - minus)


def score_at_zero(x, y, Z, beta, j, t, smooth, delta):
    """Step 4. The risk's slope along t, with coefficient j set to zero."""
    g, _ = smooth(x - Z @ beta + beta[j] * Z[:, j], y, delta)
    return np.mean(g * t)


def correct_and_scale(score, g, r, y, t, delta, h):
    """Step 5. The score less its bias, and the variance of one patient's term."""
    bias = 2 * y * t * delta**2 / 2 * ((r / h) ** 2 - 1) * K(r / h) / h**3
    return score - bias.mean(), np.var(g * t - bias)


def whole_test(x, y, Z, j, steps, delta=0.5, h=0.5, penalty=0.06, slack=0.04):
    """The statistic U for covariate j. `steps` holds the five functions: ours, or yours."""
    first, second = [(x[k::2], y[k::2], Z[k::2]) for k in (0, 1)]
    results = []
    for (x, y, Z), other in [(first, second), (second, first)]:
        beta = steps.penalised_fit(*other, steps.smooth, delta, penalty)
        r = x - Z @ beta
        g, a = steps.smooth(r, y, delta)
        t = steps.decorrelated_covariate(Z, a, j, slack)
        score = steps.score_at_zero(x, y, Z, beta, j, t, steps.smooth, delta)
        results.append(steps.correct_and_scale(score, g, r, y, t, delta, h))
    score, variance = np.mean(results, axis=0)
    return score / np.sqrt(variance / (len(first[0]) + len(second[0])))
