import numpy as np
from scipy.stats import multivariate_normal

from da_core.algebra import Hyperprior, VarianceComponents, maximize_marginal_likelihood


def test_the_variances_reach_the_top_of_the_marginal_likelihood():
    rng, x = np.random.default_rng(0), np.linspace(0, 30, 150)
    gram = np.exp(-((x[:, None] - x) ** 2))
    data = rng.multivariate_normal(0 * x, 4 * gram + 0.01 * np.eye(len(x)))
    parts = VarianceComponents(None, gram[None], 0 * x, np.ones((1, len(x))))
    flat = Hyperprior(np.zeros(2), 1e-9 * np.eye(2))
    logs, _ = maximize_marginal_likelihood(parts, data, np.zeros(2), flat, 50, tolerance=0.01)

    def density(logs):
        signal, noise = np.exp(logs)
        return multivariate_normal(cov=signal * gram + noise * np.eye(len(x))).logpdf(data)

    steps = 0.02 * np.vstack([np.eye(2), -np.eye(2)])
    assert density(logs) > max(density(logs + step) for step in steps)


def test_rows_are_pooled_and_a_limit_leaves_the_other_variance_at_its_best():
    rng, x = np.random.default_rng(1), np.linspace(0, 6, 20)
    gram = np.exp(-((x[:, None] - x) ** 2))
    rows = rng.multivariate_normal(0 * x, 4 * gram + 0.01 * np.eye(len(x)), 30)
    parts = VarianceComponents(None, gram[None], 0 * x, np.ones((1, len(x))))
    flat, most = Hyperprior(np.zeros(2), 1e-9 * np.eye(2)), np.array([-2.0, np.inf])
    logs, _ = maximize_marginal_likelihood(
        parts, rows, np.zeros(2), flat, 80, tolerance=0.01, most=most
    )

    def density(noise):
        covariance = np.exp(-2.0) * gram + np.exp(noise) * np.eye(len(x))
        return multivariate_normal(cov=covariance).logpdf(rows).sum()

    assert logs[0] == -2.0
    assert density(logs[1]) > max(density(logs[1] + 0.02), density(logs[1] - 0.02))
