import pytest

from ecgdl.corpora import load_corpus
from ecgdl.evaluation.protocols import make_trials
from ecgdl.frontend import build_frontend


@pytest.fixture(scope="session")
def cohort():
    return load_corpus("synthetic", people=12, sessions=2, recordings=1, duration_s=12, drift=0.3)


@pytest.fixture(scope="session")
def auxiliary(cohort):
    return cohort.records_of(cohort.subjects[:6])


@pytest.fixture(scope="session")
def trials(cohort):
    resting = [record for record in cohort.records_of(cohort.subjects[6:]) if record.condition == "rest"]
    return make_trials(resting, "cross_session")


@pytest.fixture(scope="session")
def frontend():
    return build_frontend(rate_hz=250, band_hz=(0.5, 40), before_s=0.2, after_s=0.4, normalize="zscore")
