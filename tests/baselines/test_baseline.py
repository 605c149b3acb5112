from dataclasses import replace

import numpy as np
import pytest

from ecgdl.baselines import estimators
from ecgdl.baselines.baseline import Baseline
from ecgdl.baselines.features import FEATURES
from ecgdl.baselines.matching import DISTANCES
from ecgdl.baselines.segments import PICKERS, SEGMENTERS
from ecgdl.errors import UnusableSignalError, UsageError
from ecgdl.evaluation.metrics import figures
from ecgdl.evaluation.protocols import run_trials
from ecgdl.recording import Recording

REGISTRIES = {
    "segment": SEGMENTERS,
    "pick": PICKERS,
    "features": FEATURES,
    "scale": estimators.SCALERS,
    "select": estimators.SELECTORS,
    "reduce": estimators.REDUCERS,
    "match": DISTANCES | estimators.CLASSIFIERS,
}
COMPANIONS = {"sliding": {"features": "spectrum"}, "fiducial": {"scale": "zscore"}}
VARIANTS = {
    f"{stage}={name}": {stage: name, **COMPANIONS.get(name, {})}
    for stage, registry in REGISTRIES.items()
    for name in registry
} | {"attempts": {"attempts": 3}, "per_person": {"per_person": True}, "filters": {"filters": "savgol"}}


def flat(path, rate_hz, lead):
    return Recording(np.zeros(3000), 250)


@pytest.mark.parametrize("options", VARIANTS.values(), ids=VARIANTS)
def test_every_stage_recognises_people_and_open_set_scores_depend_on_their_pair_alone(
    options, frontend, auxiliary, trials
):
    baseline = Baseline(**options)
    system = baseline.fit(frontend, auxiliary, 0)
    scores = run_trials(system, trials)
    assert figures(scores)["auc"] > 0.75
    two = dict(list(trials.enrolments.items())[:2])
    alone = system.score(two, trials.probes[1:2])
    assert np.allclose(alone, scores.values[1:2, :2], rtol=1e-4, atol=1e-6) or baseline.closed_set


@pytest.mark.parametrize("options", [{"reduce": "pca"}, {"match": "svm"}, {"segment": "sliding"}])
def test_flat_and_missing_recordings_score_nan_and_spare_the_rest(options, frontend, auxiliary, trials):
    spoiled = replace(trials.probes[0], reader=flat)
    missing = replace(spoiled, path=spoiled.path.with_name("gone.csv"), reader=None)
    system = Baseline(**options).fit(frontend, [*auxiliary, spoiled], 0)
    scores = system.score({"nobody": [spoiled], **trials.enrolments}, [spoiled, missing, *trials.probes])
    assert np.isnan(scores[:2]).all() and np.isnan(scores[:, 0]).all()
    np.testing.assert_allclose(scores[2:, 1:], system.score(trials.enrolments, trials.probes))


def test_fitting_needs_two_usable_people(frontend, auxiliary):
    with pytest.raises(UnusableSignalError, match="two training people"):
        Baseline(reduce="pca").fit(frontend, [replace(record, reader=flat) for record in auxiliary], 0)


def test_two_of_three_forgives_one_bad_attempt_but_not_two(frontend):
    system = Baseline(match="manhattan", attempts=3).fit(frontend, (), 0)
    probes = [np.array([[1.0], [90], [2]]), np.array([[1.0], [90], [80]])]
    assert system.score_rows(probes, [np.zeros((1, 1))]).tolist() == [[-2], [-80]]


def test_per_person_scores_reach_one_at_the_mean_distance_less_its_deviation(frontend, auxiliary):
    two = auxiliary[0], auxiliary[-1]
    system = Baseline(match="manhattan", per_person=True).fit_rows(frontend, two, [np.c_[4.0], np.c_[8.0]])
    assert system.score_rows([np.c_[6.0 - 2.0]], [np.c_[0.0]]) == pytest.approx(1)


@pytest.mark.parametrize(
    "merge",
    [{}, {"condition": "rest"}, {"condition": "rest", "session": "1"}],
    ids=["exercise", "session", "take"],
)
@pytest.mark.parametrize("step", [1, 3], ids=["several", "one recording each"])
def test_kl_judges_stability_across_whatever_the_corpus_varies(merge, step, frontend, auxiliary, caplog):
    records = [replace(record, **merge) for record in auxiliary[::step]]
    (selector,) = Baseline(select="kl").fit(frontend, records, 0).steps
    assert (selector.instability_ > 0).all()
    assert "one condition" not in caplog.text


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"match": "nearest"}, "Choose one of: cosine"),
        ({"features": {"name": "dwt", "levels": 3}}, "It has: wavelet, level"),
        ({"features": {"name": "dwt", "wavelet": "nope"}}, "cannot compute its features"),
        ({"features": []}, "at least one feature"),
        ({"reduce": {"name": "pca", "n_components": "many"}}, "cannot fit PCA"),
        ({"match": {"name": "svm", "C": -1}}, "cannot match"),
        ({"attempts": 2}, "odd number"),
    ],
)
def test_wrong_options_are_explained(options, message, frontend, auxiliary, trials):
    with pytest.raises(UsageError, match=message):
        run_trials(Baseline(**options).fit(frontend, auxiliary, 0), trials)
