import pytest

from ecgdl.workflows.train import train


@pytest.fixture(scope="session")
def quick():
    """Overrides for a run of a second or two."""
    return ["data.people=18", "batch.size=32", "trainer.max_steps=12", "trainer.steps_per_epoch=6"]


@pytest.fixture(scope="session")
def finished_run(tmp_path_factory, quick):
    folder = tmp_path_factory.mktemp("finished") / "run"
    train([*quick, f"run_dir={folder}"])
    return folder


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
