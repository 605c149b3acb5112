import numpy as np
import pytest
from scipy.special import expit

from ecgdl.errors import UsageError
from ecgdl.scoring.fusion import MARGIN_RULES, RULES, fuse

MARGINS = np.array([[[2.0, -0.5, -3.0]], [[-1.0, 0.25, -2.0]], [[0.5, -0.75, 4.0]]])


@pytest.mark.parametrize(
    ("rule", "expected"),
    [
        ("sum", [1.5, -1, -1]),
        ("mean", [0.5, -1 / 3, -1 / 3]),
        ("product", np.log(expit(MARGINS).prod(0))[0]),
        ("all", [-1, -0.75, -3]),
        ("any", [2, 0.25, 4]),
        ("majority", [1 / 6, -1 / 6, -1 / 6]),
        ("series", [2, -0.75, -3]),
        ("borda", [-5 / 3, -2, -7 / 3]),
        ("best_rank", [-1, -1, -1]),
    ],
)
def test_rules_match_sums_done_by_hand(rule, expected):
    assert fuse(MARGINS, rule)[0] == pytest.approx(expected)


def test_one_near_vote_outweighs_two_far_ones():
    distances = np.array([[[1.0, 9, 9]], [[9, 4, 9]], [[9, 4, 9]]])
    assert fuse(-distances, "nearest_vote")[0] == pytest.approx([2 / 3, 1 / 3, 0])


def test_weights_tilt_the_mean():
    assert fuse(MARGINS, "mean", [2, 1, 1])[0, 0] == pytest.approx(3.5 / 4)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("rule", RULES)
def test_a_system_without_scores_is_passed_over(rule):
    scores = -np.random.default_rng(0).random((2, 4, 5))
    scores[:, 0], scores[:, :, 0] = np.nan, np.nan
    fused = fuse(np.concatenate([scores, np.full((1, 4, 5), np.nan)]), rule)
    np.testing.assert_allclose(fused, fuse(scores, rule))
    assert (np.isnan(fused) == np.isnan(scores[0])).all()


@pytest.mark.parametrize("rule", MARGIN_RULES)
def test_margin_rules_look_at_one_pair_alone(rule):
    assert fuse(MARGINS[..., 1:2], rule) == fuse(MARGINS, rule)[0, 1]


@pytest.mark.parametrize("arguments", [("vote",), ("mean", [1, 1]), ("mean", [1, 0, 1]), ("nearest_vote",)])
def test_wrong_rules_and_weights_are_refused(arguments):
    with pytest.raises(UsageError):
        fuse(MARGINS, *arguments)
