"""Rules that join several systems' scores, as surveyed by Uwaechia and Ramli 2021.

A rule maps scores, shape (systems, probes, people), and weights, (systems, 1, 1), to (probes, people).
A system that has no score for a pair gives NaN and is passed over.
"""

from collections.abc import Callable, Sequence

import numpy as np

from ecgdl.errors import UsageError, choose
from ecgdl.recording import FloatArray

Rule = Callable[[FloatArray, FloatArray], FloatArray]


def _sum(values: FloatArray, weights: FloatArray) -> FloatArray:
    return np.nansum(weights * values, 0)


def _mean(values: FloatArray, weights: FloatArray) -> FloatArray:
    return _sum(values, weights) / (weights * ~np.isnan(values)).sum(0)


def _product(margins: FloatArray, weights: FloatArray) -> FloatArray:
    """Logarithm of the product of the margins' logistic functions."""
    return _sum(-np.logaddexp(0, -margins), weights)


def _majority(margins: FloatArray, weights: FloatArray) -> FloatArray:
    """The share of systems that accept, less one half."""
    return _mean(np.heaviside(margins, 1), weights) - 0.5


def _series(margins: FloatArray, weights: FloatArray) -> FloatArray:
    """The first system whose weighted margin is beyond ±1 decides. If all are in doubt, the last does."""
    fused = np.full(margins.shape[1:], np.nan)
    for margin in (weights * margins)[::-1]:
        fused = np.where((np.abs(margin) >= 1) | np.isnan(fused), margin, fused)
    return fused


def _ranks(scores: FloatArray) -> FloatArray:
    from scipy.stats import rankdata

    return rankdata(-scores, axis=-1, nan_policy="omit")


def _nearest_vote(scores: FloatArray, weights: FloatArray) -> FloatArray:
    """Biran and Jeremic 2023, eq. 9: each system votes for its nearest person with weight (1/d) / Σ(1/d)."""
    if (scores > 0).any():
        raise UsageError("The rule nearest_vote needs systems that match by distance. Choose borda instead.")
    best = np.fmax.reduce(scores, axis=-1, keepdims=True)
    votes = weights / np.maximum(-best, 1e-30)
    return _sum(scores == best, votes) / np.nansum(votes, 0)


# These take margins: scores on a common scale, on which each system accepts from 0 up.
MARGIN_RULES: dict[str, Rule] = {
    "sum": _sum,
    "mean": _mean,
    "product": _product,
    "all": lambda margins, weights: np.fmin.reduce(weights * margins),
    "any": lambda margins, weights: np.fmax.reduce(weights * margins),
    "majority": _majority,
    "series": _series,
}
# These take raw scores, and a person's result depends on who else is enrolled.
RANK_RULES: dict[str, Rule] = {
    "borda": lambda scores, weights: -_mean(_ranks(scores), weights),
    "best_rank": lambda scores, weights: -np.fmin.reduce(_ranks(scores) / weights),
    "nearest_vote": _nearest_vote,
}
RULES = MARGIN_RULES | RANK_RULES


def fuse(scores: FloatArray, rule: str, weights: Sequence[float] | None = None) -> FloatArray:
    """Join scores of shape (systems, probes, people). The result is NaN where no system has a score."""
    given = np.ones(len(scores)) if weights is None else np.asarray(weights, float)
    if given.shape != (len(scores),) or not (given > 0).all():
        raise UsageError(f"Fusion needs one positive weight for each of its {len(scores)} systems.")
    with np.errstate(invalid="ignore", divide="ignore"):
        fused = choose("fusion rule", rule, RULES)(scores, given[:, None, None])
    return np.where(np.isnan(scores).all(0), np.nan, fused)
