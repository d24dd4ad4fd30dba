import random

import numpy as np
import pytest
import torch
from helpers import noise
from lightning import LightningDataModule
from torch.utils.data import DataLoader, Dataset, IterableDataset, WeightedRandomSampler, random_split

from varsfusi.data.given import given_images
from varsfusi.data.torch_datasets import dataset_recordings
from varsfusi.errors import InputError

pytestmark = pytest.mark.quick("data")

IQ = noise(6, 8, 6, 5)
POWER = np.mean(np.abs(IQ) ** 2, axis=1)
PAIRS = list(zip(IQ, POWER, strict=True))


def global_draw():
    return 1 + torch.rand(()).item() + np.random.rand() + random.random()  # noqa: NPY002


class Augmented(Dataset):
    def __init__(self, draw=global_draw, has_targets=True):
        self.draw, self.has_targets = draw, has_targets

    def __len__(self):
        return len(IQ)

    def __getitem__(self, index):
        gain = self.draw()
        return (gain * IQ[index], gain**2 * POWER[index]) if self.has_targets else gain * IQ[index]


class Stream(IterableDataset):
    def __iter__(self):
        return iter(PAIRS)


class Module(LightningDataModule):
    def __init__(self, loader):
        super().__init__()
        self.loader = loader

    def train_dataloader(self):
        return self.loader


def test_items_are_sorted_into_recordings():
    items = [
        {"iq": torch.tensor(iq), "target": power, "animal": torch.tensor(number % 2), "split": "Validation"}
        | {"frame_rate_hz": 500 if number < 5 else 1000}
        for number, (iq, power) in enumerate(PAIRS)
    ]
    recordings, batch_size = dataset_recordings(items, None)
    assert batch_size is None
    assert [(item.name, item.animal, item.acquisition.frame_rate_hz) for item in recordings] == [
        ("val/0/items1", "0", 500),
        ("val/1/items1", "1", 500),
        ("val/1/items2", "1", 1000),
    ]
    np.testing.assert_array_equal(list(recordings[0]), IQ[::2])
    np.testing.assert_array_equal(given_images(recordings[1]).read(1), POWER[3])
    assert {item.acquisition.frame_rate_hz for item in dataset_recordings(items, 250)[0]} == {250}


def test_iq_alone_is_known_by_its_content():
    first, same, other = (dataset_recordings(list(iq), 500)[0][0] for iq in (IQ, IQ.copy(), 2 * IQ))
    assert given_images(first) is None
    assert first.identity() == same.identity() != other.identity()


def test_augmented_pairs_belong_together_and_repeat():
    (recording,), _ = dataset_recordings(Augmented(), 500)
    first = np.stack(list(recording))
    recording.redraw(1)
    second = np.stack(list(recording))
    targets = [recording.target(index) for index in range(len(IQ))]
    np.testing.assert_allclose(targets, np.mean(np.abs(second) ** 2, axis=1), rtol=1e-5)
    assert len(np.unique(np.abs([first / IQ, second / IQ])[:, :, 0, 0, 0].round(4))) == 2 * len(IQ)
    recording.redraw(0)
    np.testing.assert_array_equal(list(recording), first)


def test_the_callers_generators_are_left_as_they_were():
    def draw_after(work):
        torch.manual_seed(3), np.random.seed(3), random.seed(3)  # noqa: NPY002
        work()
        return global_draw()

    assert draw_after(lambda: dataset_recordings(Augmented(), 500)[0][0].read(2)) == draw_after(lambda: None)


def test_a_data_module_gives_its_splits_without_overlap():
    class Splitting(LightningDataModule):
        def prepare_data(self):
            self.items = PAIRS

        def setup(self, stage):
            self.train, self.test = random_split(self.items, [3, 3])

        def train_dataloader(self):
            return DataLoader(self.train, batch_size=2, shuffle=True)

        def test_dataloader(self):
            return [DataLoader(self.test)]

    (train, test), batch_size = dataset_recordings(Splitting(), 500)
    assert (train.name, test.name, batch_size) == ("train/items1", "test/items1", 2)
    assert {block.tobytes() for block in [*train, *test]} == {block.tobytes() for block in IQ}


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        (Module(DataLoader(PAIRS, collate_fn=list)), "collate_fn"),
        (Module(DataLoader(PAIRS, sampler=WeightedRandomSampler([1] * 6, 6))), "WeightedRandomSampler"),
        (Module(DataLoader(PAIRS, batch_sampler=[[0, 1]])), "batch_sampler"),
        (Module([DataLoader(PAIRS)] * 2), "several loaders"),
        (Module(DataLoader(Stream())), "IterableDataset"),
        (Module(DataLoader([{"iq": IQ[0], "split": "test"}])), "its split is 'test'"),
        (LightningDataModule(), "no train_dataloader"),
        (Stream(), "IterableDataset"),
        (DataLoader(PAIRS), "found DataLoader"),
        (Augmented(has_targets=False), "at random and has no targets"),
        (Augmented(np.random.default_rng(0).random), "differs each time"),
        (Augmented(lambda: 1 / 0), "item 0 of Augmented.*ZeroDivisionError"),
        ([], "no items"),
        ([IQ[0], IQ[1].real], "complex IQ.*item 1"),
        ([IQ[0] * np.nan], "NaN"),
        ([{"x": IQ[0]}], "no 'iq'"),
        ([{"iq": IQ[0], "dop": POWER[0]}], "Name the image 'target'"),
        ([{"iq": IQ[0], "split": "dev"}], "unknown split"),
        ([{"iq": IQ[0], "frame_rate_hz": 0}], "positive frame_rate_hz"),
        ([(IQ[0], POWER[0].T)], "transposed"),
        ([(IQ[0], -POWER[0])], "decibels"),
        ([PAIRS[0], IQ[1]], "item 1 of list has no target"),
    ],
)
def test_what_would_not_be_honoured_is_refused(source, cause):
    with pytest.raises(InputError, match=cause):
        dataset_recordings(source, None)
