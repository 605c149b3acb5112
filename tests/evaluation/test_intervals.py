from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from ecgdl.evaluation.intervals import draws, interval, resample
from ecgdl.evaluation.metrics import figures
from ecgdl.evaluation.scores import Scores
from tests.evaluation.made_up import people, scores_of, trials_of


def test_a_persons_draws_are_poisson_and_do_not_depend_on_who_else_is_tested():
    counts = draws(people(100))
    shares = np.bincount(counts.astype(int).ravel())[:4] / counts.size
    assert shares == pytest.approx(stats.poisson(1).pmf(range(4)), abs=0.005)
    np.testing.assert_array_equal(draws(["042", "x"])[:, 0], counts[:, 42])


def test_intervals_match_scipys_bootstrap_of_whole_people():
    scores = scores_of(trials_of(people(60), 5), spread=1)
    # Some templates attract impostors, which a bootstrap of probes alone would miss.
    scores.values[:] += np.random.default_rng(1).normal(0, 0.7, 60).astype(np.float32)
    by_person = scores.values.reshape(60, 5, 60)

    def measured(drawn):
        values = by_person[drawn][:, :, drawn]
        twins = np.equal.outer(drawn, drawn) & ~np.eye(60, dtype=bool)
        values = np.where(twins[:, None], np.nan, values).reshape(scores.values.shape)
        found = figures(replace(scores, values=values), 2)
        return [found[name] for name in ("eer", "auc", "far", "frr")]

    judge = stats.bootstrap([np.arange(60)], measured, n_resamples=500, method="percentile", random_state=0)
    ours = resample(scores, 2)
    for name, low, high in zip(("eer", "auc", "far", "frr"), *judge.confidence_interval, strict=True):
        assert interval(ours[name]) == pytest.approx((low, high), abs=0.15 * (high - low))


def test_copies_of_a_probe_do_not_narrow_an_interval():
    once = scores_of(trials_of(people(30), 2))
    often = Scores(once.probes * 3, once.probe_subjects * 3, once.subjects, np.tile(once.values, (3, 1)))
    for name in ("eer", "rank1"):
        assert interval(resample(often)[name]) == pytest.approx(interval(resample(once)[name]))


def test_thinned_thresholds_leave_each_figure_inside_its_interval():
    scores = scores_of(trials_of(people(300)), gap=4)
    exact = figures(scores, 2)
    for name, values in resample(scores, 2).items():
        low, high = interval(values)
        assert low < exact[name] < high, name


@pytest.mark.parametrize("unusable", [0, 1, 2])
def test_two_people_and_a_stranger_give_finite_resamples(unusable):
    values = np.array([[1, 0], [0.4, 0.3], [0.2, 0.1]])
    values[:, :unusable] = np.nan
    found = resample(Scores(("p", "q", "r"), ("a", "b", "stranger"), ("a", "b"), values), 0.35)
    assert np.isfinite(list(found.values())).all()
