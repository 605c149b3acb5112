"""The baselines as a user runs them: through config and `ecgdl train`."""

import json

import numpy as np
import pytest
from hydra.utils import instantiate

from ecgdl.evaluation.metrics import figures
from ecgdl.evaluation.protocols import run_trials
from ecgdl.evaluation.scores import Scores
from ecgdl.evaluation.splits import split_people
from ecgdl.frontend import build_frontend
from ecgdl.workflows.config import load

EXPERIMENTS = [
    "ac_dct",
    "ac_lda",
    "biran",
    "cui_autocorrelation",
    "cui_beat",
    "cui_cwt",
    "cui_narrow_band",
    "cui_piecewise",
    "cui_qrs",
    "cui_stft",
    "fusion",
    "ingale",
    "ingale frontend.band_hz=[0.5,125] frontend.denoise=[kalman] baseline.segment=rr",
    "ingale_dwt",
    "ingale_dwt baseline.features=[dwt,stft] baseline.match={name:dtw,window:10}",
    "kl",
    "kl baseline.features=[{name:cwt,scales:8}] baseline.select=filter",
    "mean_beat",
    "pereira",
    "pereira_scalogram",
]


@pytest.mark.parametrize("overrides", EXPERIMENTS)
def test_every_experiment_recognises_unseen_people(overrides, auxiliary, trials):
    config = load("config", f"experiment={overrides}".split())
    system = instantiate(config["baseline"], _convert_="all").fit(
        build_frontend(**config["frontend"]), auxiliary, 0
    )
    assert figures(run_trials(system, trials))["auc"] > 0.7


def write_manifest(cohort, folder, changed=None):
    """The recordings of the person `changed` are reversed and amplified."""
    lines = ["path,subject,session,condition,rate"]
    for record in cohort.records:
        target = folder / record.name
        target.parent.mkdir(parents=True, exist_ok=True)
        signal = record.read().signal
        np.savetxt(target, signal[::-1] * 3 if record.subject == changed else signal, fmt="%.3f")
        lines.append(f"{record.name},{record.subject},{record.session},{record.condition},250")
    (folder / "manifest.csv").write_text("\n".join(lines))
    return folder / "manifest.csv"


def run(cli, manifest, folder, *overrides):
    outcome = cli("train", "data=manifest", f"data.root={manifest}", f"run_dir={folder}", *overrides)
    assert outcome.status == 0, outcome.err
    return json.loads((folder / "metrics.json").read_text()), Scores.read_csv(folder / "scores.csv")


def test_nothing_fitted_sees_a_test_person_unless_the_run_is_closed_set(cli, cohort, tmp_path):
    changed = split_people(cohort.subjects, 0).test[0]
    manifests = write_manifest(cohort, tmp_path / "a"), write_manifest(cohort, tmp_path / "b", changed)
    # Scaler, selector, reducer, cohort, the fusion's scales and the threshold are all fitted here.
    recipe = "experiment=fusion", "+baseline.shared={scale:zscore,select:kl,per_person:true}"

    def others(manifest, *overrides):
        metrics, scores = run(cli, manifest, tmp_path / "run", *recipe, "overwrite=true", *overrides)
        assert metrics["closed_set"] == bool(overrides)
        rows, columns = (np.array(names) != changed for names in (scores.probe_subjects, scores.subjects))
        return [metrics["threshold"], *scores.values[np.ix_(rows, columns)].ravel()]

    before, after = map(others, manifests)
    assert np.isfinite(before).all()
    assert before == after
    assert not np.allclose(before, others(manifests[1], "closed_set=true"))


def test_one_runs_scores_fuse_into_the_next(cli, cohort, tmp_path):
    manifest = write_manifest(cohort, tmp_path)
    metrics, first = run(cli, manifest, tmp_path / "first", "experiment=pereira")
    assert metrics["closed_set"]
    assert not (tmp_path / "first" / "model.safetensors").exists()
    file = tmp_path / "first" / "scores.csv"
    overrides = "experiment=fusion", "baseline.systems=[]", f"baseline.scores=['{file}','{file}']"
    _, fused = run(cli, manifest, tmp_path / "fused", *overrides, "baseline.rule=sum")
    np.testing.assert_allclose(fused.values, 2 * first.values, atol=1e-5)
