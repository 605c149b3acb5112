import math

import pytest
import torch
from pytorch_metric_learning import losses, miners

from ecgdl.training.heads import HEADS, ArcFace, Contrastive, CosFace, SupervisedContrastive, Triplet

EMBEDDINGS = torch.randn(24, 8, generator=torch.Generator().manual_seed(0))
LABELS = torch.arange(6).repeat(4)


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (CosFace, losses.CosFaceLoss(6, 8, margin=0.2, scale=30)),
        (ArcFace, losses.ArcFaceLoss(6, 8, margin=math.degrees(0.2), scale=30)),
    ],
)
def test_margin_heads_match_pytorch_metric_learning(ours, theirs):
    head = ours(8, 6, margin=0.2, scale=30)
    theirs.W.data = head.centres.data.T
    torch.testing.assert_close(head(EMBEDDINGS, LABELS), theirs(EMBEDDINGS, LABELS))
    assert head(EMBEDDINGS, LABELS, progress=0) < head(EMBEDDINGS, LABELS)


@pytest.mark.parametrize(
    ("ours", "theirs", "mined"),
    [
        (Triplet(8, 6, 0.2), losses.TripletMarginLoss(0.2), miners.BatchHardMiner()(EMBEDDINGS, LABELS)),
        (Contrastive(8, 6, 1.0), losses.ContrastiveLoss(), None),
        (SupervisedContrastive(8, 6, 0.1), losses.SupConLoss(0.1), None),
    ],
)
def test_pair_heads_match_pytorch_metric_learning(ours, theirs, mined):
    torch.testing.assert_close(ours(EMBEDDINGS, LABELS), theirs(EMBEDDINGS, LABELS, mined))


@pytest.mark.parametrize("name", HEADS)
def test_every_head_has_finite_gradients_on_identical_embeddings(name):
    embeddings = torch.ones(24, 8, requires_grad=True)
    HEADS[name](8, 6)(embeddings, LABELS).backward()
    assert embeddings.grad.isfinite().all()
