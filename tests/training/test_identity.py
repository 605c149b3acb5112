import torch
from torch import nn

from ecgdl.training.heads import SupervisedContrastive
from ecgdl.training.identity import IdentityTask


def test_people_of_different_corpora_are_never_each_other_s_impostors():
    head, labels = SupervisedContrastive(4, 6), torch.tensor([0, 1, 0, 1, 2, 3, 4, 5, 2, 3, 4, 5])
    embeddings = torch.randn(12, 4, generator=torch.Generator().manual_seed(0))
    loss = IdentityTask([(nn.Identity(), head)], parts=[4, 8]).loss(embeddings, labels)
    apart = head(embeddings[:4], labels[:4]) / 3 + 2 * head(embeddings[4:], labels[4:]) / 3
    torch.testing.assert_close(loss, apart)
