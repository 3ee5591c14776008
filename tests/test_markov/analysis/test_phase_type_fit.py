import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import queues
from markov import InvalidArgumentError, PhaseType
from markov.analysis.phase_type.em import _Steps

pytestmark = pytest.mark.filterwarnings("error")


def test_a_step_of_em_is_that_of_the_likelihoods_derivatives():
    times, weights, censored = np.array([0.01, 0.4, 2, 90]), np.array([0.1, 0.4, 0.3, 0.2]), np.array([0, 1, 0, 0]) > 0
    starts, rates = np.array([0.5, 0.3, 0.2]), np.array([0.1, 2, 30])

    def log_likelihood(rates):
        time = PhaseType(starts, np.diag(rates[:-1], 1) - np.diag(rates))
        return weights @ np.log(np.where(censored, time.sf(times), time.pdf(times)))

    value, following = _Steps(times, weights, censored)(np.log([*starts, *rates]))
    assert value == pytest.approx(log_likelihood(rates), abs=1e-10)
    # By Fisher's identity, the derivative by a log-rate is the expected exits less the rate times the expected stay.
    slopes = [(log_likelihood(rates * np.exp(h)) - log_likelihood(rates / np.exp(h))) / 2e-5 for h in 1e-5 * np.eye(3)]
    assert np.exp(following[:3]).sum() == pytest.approx(1)
    assert (1 - rates[2] / np.exp(following[5])) * 0.6 == pytest.approx(slopes[2], abs=1e-6)
    assert np.sign(following[3:] - np.log(rates)).tolist() == np.sign(slopes).tolist()


@pytest.mark.parametrize(("truth", "phases"), [(stats.gamma(3, scale=1e-4), 3), (stats.expon(scale=1e5), 2)])
def test_the_fit_is_as_likely_as_the_truth_and_keeps_the_mean(truth, phases):
    times = truth.rvs(300, random_state=1)
    fitted = pickle.loads(pickle.dumps(PhaseType.fit_data(times, phases, rng=1)))
    assert 0 < np.log(fitted.pdf(times)).sum() - truth.logpdf(times).sum() < 6
    assert fitted.mean() == pytest.approx(times.mean(), rel=1e-10)


def test_many_times_of_two_scales():
    rng = np.random.default_rng(1)
    times = rng.exponential(np.where(rng.random(50_000) < 0.9, 1, 1000))
    fitted = PhaseType.fit_data(times, 2, rng=1)
    assert fitted.sf([1, 10, 1000]) == pytest.approx(
        0.9 * np.exp([-1, -10, -1000]) + 0.1 * np.exp([-0.001, -0.01, -1]), rel=0.04
    )


def test_one_phase_with_censoring_is_exposure_over_events():
    times, weights = pd.Series([1, 2, 3, 4]), pd.Series([1, 1, 2, 1])[::-1]
    with pytest.warns(UserWarning, match="40% of the fit's mean lies beyond the longest time, 4"):
        fitted = PhaseType.fit_data(times, 1, censored=[False, True, False, True], weights=weights)
    with pytest.warns(UserWarning, match="extrapolated"):
        assert PhaseType.fit_data([1, 2, 3, 9], 3, censored=[0, 0, 0, 1], rng=1).mean() < 20
    assert fitted.mean() == pytest.approx(13 / 3)
    observed, curve = fitted.plot().lines
    assert observed.get_ydata() == pytest.approx([1, 0.8, 0.8, 0.8 / 3, 0.8 / 3])
    assert curve.get_ydata() == pytest.approx(np.exp(-curve.get_xdata() * 3 / 13))
    plt.close("all")


def test_rounded_times_go_into_an_exact_queue():
    times = np.rint(np.random.default_rng(1).gamma(2, 3, 1000))
    service = PhaseType.fit_data(times, 3, rng=1)
    assert times.min() == 0
    assert queues.Queue(queues.Exponential(0.2), service, 2).steady_state().utilization == pytest.approx(
        0.1 * times.mean()
    )
    wait = queues.Queue(queues.Exponential(0.1), service).steady_state().mean_waiting_time
    assert wait == pytest.approx(0.1 * np.mean(times**2) / 2 / (1 - 0.1 * times.mean()), rel=0.03)
    ax = service.plot()
    heights, edges, _ = ax.patches[0].get_data()
    assert heights @ np.diff(edges) == pytest.approx(1, abs=0.03)
    plt.close("all")


def test_what_cannot_be_fitted_is_said():
    with pytest.warns(UserWarning, match="takes 2[67] phases or more"):
        assert PhaseType.fit_data(np.linspace(1, 2, 100), 2, rng=1).var() == pytest.approx(1.5**2 / 2)
    for times, words in ([1, -1], "observation 1 is -1"), ([], "nothing to fit"), ([[1, 2], [3, 4]], "a sequence"):
        with pytest.raises(InvalidArgumentError, match=words):
            PhaseType.fit_data(times)
