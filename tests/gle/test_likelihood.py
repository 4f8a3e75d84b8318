"""The linear-time likelihood against dense linear algebra on the model's closed-form MSD."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import toeplitz
from scipy.stats import multivariate_normal

from cellclassify import gle
from cellclassify.gle.likelihood import BLUR, Likelihood


def covariance(parameters, n_steps):
    noise, diffusion, *rest = parameters
    modes = [
        gle.Mode(np.exp(a), np.exp(-r), w / (2 * np.pi), g * np.exp(r) * w / (np.exp(2 * r) + w**2))
        for a, r, w, g in np.reshape(rest, (-1, 4))
    ]
    lags = gle.ModeModel(tuple(modes), diffusion / 2, np.sqrt(noise)).sampled_vacf(1, n_steps - 1)
    lags[:2] += BLUR * diffusion * np.array([-2, 1])
    return toeplitz(lags)


@settings(max_examples=12)
@given(st.integers(0, 3), st.integers(1, 3), st.sampled_from([0, 0.01, 0.4]), st.integers(0, 999))
def test_likelihood_score_and_information_are_those_of_the_dense_matrix(n_modes, dimensions, missing, seed):
    rng, n_steps = np.random.default_rng(seed), 150
    modes = rng.uniform([-2, -6, 0.002, -1], [1, 0, 3, 1], (n_modes, 4))
    modes[:1, 2] = 0.005
    parameters = np.r_[rng.uniform(0.05, 1, 2), modes.ravel()]
    steps, seen = rng.normal(size=(n_steps, dimensions)), rng.random(n_steps) >= missing

    def dense(point):
        return covariance(point, n_steps)[np.ix_(seen, seen)]

    found = Likelihood(steps, seen, parameters)
    likelihood, (score, information) = found.value, found.derivatives
    expected = multivariate_normal(cov=dense(parameters)).logpdf(steps[seen].T).sum()
    assert likelihood - steps[seen].size * np.log(2 * np.pi) / 2 == pytest.approx(expected, abs=1e-3)

    shifts = 1e-4 * np.eye(len(parameters))
    slopes = np.array([dense(parameters + shift) - dense(parameters - shift) for shift in shifts]) / 2e-4
    inverse = np.linalg.inv(dense(parameters))
    weighted = inverse @ steps[seen]
    responses = slopes @ weighted
    traces = dimensions * (slopes * inverse).sum(axis=(1, 2))
    np.testing.assert_allclose(score, ((responses * weighted).sum(axis=(1, 2)) - traces) / 2, 2e-3, 2e-3)
    average = np.einsum("ptc,qtc->pq", responses, inverse @ responses) / 2
    np.testing.assert_allclose(information, average, 2e-3, 1e-4 * np.abs(average).max())
