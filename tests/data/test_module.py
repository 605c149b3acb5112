import pytest
import torch

from ecgdl.data.augment import Device, FastHeart, Physiology, SessionChange
from ecgdl.data.module import BeatDataModule
from ecgdl.data.sampling import TrainingSet


@pytest.mark.parametrize(
    ("view", "shape"), [("beats", (1, 160)), ("scalogram", (16, 40)), ("spectrogram", (12, 41))]
)
def test_the_loader_gives_each_view_without_a_trainer(store, view, shape):
    data = BeatDataModule(TrainingSet(store), view, [Physiology(store.frontend)], size=16, steps_per_epoch=3)
    batches = list(data.train_dataloader())
    assert [inputs.shape for inputs, _ in batches] == [(16, *shape)] * 3
    assert not torch.equal(batches[0][0], next(iter(batches[1:]))[0])


def test_a_person_s_examples_come_from_different_sessions(store):
    training = TrainingSet(store)
    owner = {row.tobytes(): record for record in store.corpus.records for row in store.beats(record)}
    beats, people = training.draw(people=6, per_person=3, average=1)
    assert people.bincount().max() == 3
    for person in people.unique():
        records = [owner[beat.numpy().tobytes()] for beat in beats[people == person]]
        assert {record.subject for record in records} == {training.subjects[person]}
        assert len({record.session for record in records}) == 3


def test_a_batch_depends_on_seed_step_and_rank_alone(store):
    def batch(seed=0, step=5, rank=0):
        data = BeatDataModule(TrainingSet(store), augment=[Physiology(store.frontend)], size=8, seed=seed)
        return data.batch(step, rank)[0]

    state = torch.get_rng_state()
    assert torch.equal(batch(), batch())
    assert not any(
        torch.equal(batch(), batch(**change)) for change in [{"seed": 1}, {"step": 6}, {"rank": 1}]
    )
    assert torch.equal(state, torch.get_rng_state())


def test_a_mix_shares_each_batch_by_weight_and_keeps_people_apart(store):
    _, labels = BeatDataModule([TrainingSet(store), TrainingSet(store, weight=3)], size=32).batch(0)
    assert (labels < 12).sum() == 8 and ((labels >= 12) & (labels < 24)).sum() == 24


def test_beats_per_person_limits_what_can_be_drawn(store):
    beats, people = TrainingSet(store, beats_per_person=5).draw(people=12, per_person=200, average=1)
    assert len(beats[people == 0].unique(dim=0)) == 5


def test_masking_blanks_parts_of_an_image(store):
    plain, masked = (BeatDataModule(TrainingSet(store), "spectrogram", mask=m).batch(0)[0] for m in (0, 0.3))
    assert plain.min() > 0 and 0.05 < (masked == 0).float().mean() < 0.5


def test_physiology_moves_the_t_wave_but_not_the_r_peak(store):
    torch.manual_seed(0)
    beats = torch.from_numpy(store.beats(store.corpus.records[0])).mean(0).repeat(200, 1)
    changed = Physiology(store.frontend, wander=0, noise=0)(beats, None)
    assert changed[:, :80].argmax(1).float().std() < 0.5 < 1 < changed[:, 85:].argmax(1).float().std()


def test_session_change_is_lent_only_to_people_seen_on_one_day(store):
    one_day = TrainingSet(
        store, [r for r in store.corpus.records if r.session == store.corpus.records[0].session]
    )
    beats = torch.from_numpy(store.windows[:2])
    changed = SessionChange([TrainingSet(store), one_day])(beats, torch.tensor([0, 12]))
    assert torch.equal(changed[0], beats[0]) and (changed[1] - beats[1]).std() > 0.01


def test_one_device_serves_all_of_a_person_s_beats(store):
    beats = torch.from_numpy(store.windows[:1]).repeat(3, 1)
    first, second, other = Device(store.frontend, share=1)(beats, torch.tensor([7, 7, 2]))
    assert torch.equal(first, second) and not torch.allclose(first, other, atol=1e-3)
    torch.testing.assert_close(Device(store.frontend, share=0)(beats, torch.arange(3)), beats)


def test_a_fast_heart_brings_the_neighbours_waves_into_the_window(store):
    beat = torch.zeros(1, 160)
    beat[0, [20, 120]] = torch.tensor([1.0, 2.0])
    changed = FastHeart(store.frontend, rr_s=(0.44, 0.44), share=1)(beat, None) - beat
    assert changed[0, [10, 130]].tolist() == pytest.approx([2, 1]) and changed.count_nonzero() == 2
