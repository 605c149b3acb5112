import pytest

from ecgdl.corpora import load_corpus
from ecgdl.data.cache import prepare
from ecgdl.frontend import Frontend


@pytest.fixture(scope="package")
def store():
    return prepare(load_corpus("synthetic", people=12), Frontend())
