"""Whether generated beats belong to the right person, and are new."""

import torch
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

from ecgdl.data.sampling import TrainingSet
from ecgdl.training.gan import Generator, sample_of

PER_PERSON = 50


@torch.no_grad()
def measure(generator: Generator, training: TrainingSet) -> dict[str, float]:
    """Closed-set figures on the generator's own training people.

    `right_person`: the share of generated beats that an LDA fitted on real beats gives to their person.
    `novelty`: a generated beat's distance to that person's nearest real one, over the same for real beats
    among themselves. Copies give 0. `variety`: the spread among a person's generated beats over that
    among their real ones. A collapsed generator gives 0.
    """
    real, people = sample_of(training)
    asked = torch.arange(len(training.subjects)).repeat_interleave(PER_PERSON)
    generated = generator(asked)
    judge = LinearDiscriminantAnalysis(solver="lsqr", shrinkage=0.01).fit(real.numpy(), people.numpy())
    novelty, variety = [], []
    for person, made in enumerate(generated.split(PER_PERSON)):
        if len(own := real[people == person]) > 1:
            among_real = torch.cdist(own, own).fill_diagonal_(torch.inf).amin(1).median()
            novelty.append(torch.cdist(made, own).amin(1).median() / among_real)
            variety.append(torch.pdist(made).mean() / torch.pdist(own).mean())
    figures = {"right_person": float(judge.score(generated.numpy(), asked.numpy()))}
    if novelty:
        figures |= {
            "novelty": float(torch.stack(novelty).median()),
            "variety": float(torch.stack(variety).median()),
        }
    return figures
