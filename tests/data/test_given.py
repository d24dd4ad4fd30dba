import warnings

import h5py
import numpy as np
import pytest
import torch
from helpers import direct_power, noise, write_v73
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import savemat

from varsfusi.data.given import GivenImages, check_fit, given_images
from varsfusi.errors import InputError
from varsfusi.io.axes import ReadOptions
from varsfusi.io.open import open_recording, open_recordings
from varsfusi.io.recording import Recording
from varsfusi.reconstruction.references import prepare_store
from varsfusi.series.doppler_series import DopplerSeries

pytestmark = [
    pytest.mark.filterwarnings("error::UserWarning", "ignore:The (pixel size|sidecar)"),
    pytest.mark.quick("data"),
]
IQ = noise(3, 8, 6, 5)
POWER = np.abs(noise(3, 6, 5, seed=1))


def save(path, values):
    """One array, in the axis order that is usual for the kind of file."""
    path.parent.mkdir(parents=True, exist_ok=True)
    if path.suffix == ".mat":
        savemat(path, {"values": np.moveaxis(values, 0, -1) if values.ndim == 3 else values})
    elif path.suffix == ".gz":
        DopplerSeries.from_array(values).save(path)
    else:
        np.save(path, values)


def lay_out(root, pattern, values, first=1):
    """A file for each block if the pattern has a place for its number."""
    if "{" not in pattern:
        return save(root / pattern, values)
    for number, value in enumerate(values, first):
        save(root / pattern.format(number), value)


def read_all(recording, doppler=None):
    images = given_images(recording, doppler)
    return np.stack([images.read(index) for index in range(len(recording))])


def only_recording(root):
    (recording,) = open_recordings(root, ReadOptions())
    return recording


@pytest.mark.parametrize("shape", [(8, 8, 8), (4, 6, 5)])
@pytest.mark.parametrize("suffix", [".pt", ".npz", ".mat", ".h5"])
def test_the_authors_pairs_in_any_container(tmp_path, suffix, shape):
    iq, power = noise(3, *shape), np.abs(noise(3, *shape[1:], seed=1))
    for number in range(3):
        pair = {"iq_signal": np.moveaxis(iq[number], 0, -1), "dop_signal": power[number]}
        path = tmp_path / f"Mouse_A-run1-fUS_block_{number + 1:03}_delayshift0{suffix}"
        if suffix == ".pt":
            torch.save({name: torch.tensor(value) for name, value in pair.items()}, path)
        elif suffix == ".npz":
            np.savez(path, **pair)
        elif suffix == ".mat":
            write_v73(path, pair)
        else:
            with h5py.File(path, "w") as file:
                file.update(pair)
    recording = only_recording(tmp_path)
    np.testing.assert_array_equal(list(recording), iq)
    np.testing.assert_array_equal(read_all(recording), power)
    assert given_images(recording).origin == "dop_signal in each block's file"


@given(st.tuples(*[st.integers(2, 4)] * 4), st.booleans())
def test_many_blocks_in_one_file_whatever_sizes_coincide(tmp_path_factory, shape, is_matlab):
    iq, power = noise(*shape), np.abs(noise(shape[0], *shape[2:], seed=1))
    path = tmp_path_factory.mktemp("pairs") / ("run.mat" if is_matlab else "run.npz")
    if is_matlab:
        savemat(path, {"IQ": iq.transpose(2, 3, 1, 0), "PDI": power.transpose(1, 2, 0), "dop_mask": power[0]})
    else:
        np.savez(path, iq=iq, power_doppler=power, mean_doppler=power[0])
    np.testing.assert_array_equal(read_all(open_recording(path, axes="zxtb" if is_matlab else None)), power)


@pytest.mark.parametrize(
    ("iq", "doppler"),
    [
        ("block_{:03}.npy", "dop_{}.npy"),
        ("block_{:03}.npy", "block_{:03}_dop.mat"),
        ("m1_run2_{}.npy", "doppler_{}.npy"),
        ("iq/b{}.npy", "dop/b{}.npy"),
        ("iq/m1/b{}.npy", "dop/m1/b{}.npy"),
        ("iq/m1/b{}.npy", "dop/m1.npy"),
        ("run/b{}.npy", "run/dop/b{}.npy"),
        ("run/b{}.npy", "run_dop.npy"),
        ("block_{}.npy", "doppler.mat"),
        ("run.npy", "run_dop.npy"),
        ("run.npy", "run_pwd.nii.gz"),
        ("run.npy", "doppler.mat"),
        ("run.npy", "run_dop_{}.npy"),
        ("doppler_iq.npy", "doppler.npy"),
    ],
)
def test_doppler_files_beside_the_iq(tmp_path, iq, doppler):
    lay_out(tmp_path, iq, IQ)
    lay_out(tmp_path, doppler, POWER)
    recording = only_recording(tmp_path)
    np.testing.assert_array_equal(list(recording), IQ)
    np.testing.assert_array_equal(read_all(recording), POWER)


def test_each_run_gets_its_own_images_and_never_anothers(tmp_path):
    for run in (1, 2, 3):
        save(tmp_path / f"run{run}.npy", IQ)
    for run in (1, 2):
        save(tmp_path / f"run{run}_dop.npy", run * POWER)
    _, second, third = open_recordings(tmp_path, ReadOptions())
    np.testing.assert_array_equal(read_all(second), 2 * POWER)
    assert given_images(third) is None
    save(tmp_path / "doppler.npy", POWER)
    with pytest.raises(InputError, match="could belong to"):
        given_images(third)


def test_a_missing_block_does_not_shift_the_pairs(tmp_path):
    lay_out(tmp_path, "block_{}.npy", IQ)
    lay_out(tmp_path, "dop_{}.npy", POWER)
    (tmp_path / "block_2.npy").unlink()
    np.testing.assert_array_equal(
        given_images(open_recording(tmp_path, skip_bad_blocks=True)).read(2), POWER[2]
    )


@pytest.mark.parametrize(
    ("pattern", "values", "first", "cause"),
    [
        ("dop_{}.npy", POWER, 0, "no image for number 3, and there is no block for dop_0"),
        ("dop_{}.npy", POWER, 101, "no image for number 1, 2, 3"),
        ("dop_{}.npy", POWER[:2], 1, "no image for number 3"),
        ("dop.npy", POWER[:2], 1, r"2 Doppler image\(s\) for 3 block"),
        ("dop_{}.npy", POWER.swapaxes(1, 2), 1, "transposed"),
        ("dop_{}.npy", 10 * np.log10(POWER), 1, "dop_1.npy.*decibels"),
        ("dop_{}.npy", POWER * np.nan, 1, "dop_1.npy.*NaN"),
        ("dop_{}.npy", POWER * 1j, 1, "dop_1.npy.*complex"),
    ],
)
def test_images_that_do_not_fit_are_refused(tmp_path, pattern, values, first, cause):
    lay_out(tmp_path, "block_{}.npy", IQ)
    recording = only_recording(tmp_path)
    lay_out(tmp_path, pattern, values, first)
    with pytest.raises(InputError, match=f"{cause}.*data.target=reference"):
        read_all(recording)


def test_a_single_block_is_not_paired_with_another_number(tmp_path):
    save(tmp_path / "block_2.npy", IQ[1])
    save(tmp_path / "dop_1.npy", POWER[0])
    with pytest.raises(InputError, match="are not those of block_2"):
        given_images(only_recording(tmp_path))


def test_a_damaged_doppler_file_is_not_passed_over(tmp_path):
    lay_out(tmp_path, "iq/b{}.npy", IQ)
    lay_out(tmp_path, "dop/b{}.npy", POWER)
    (tmp_path / "dop/b1.npy").write_bytes((tmp_path / "dop/b1.npy").read_bytes()[:-9])
    with pytest.raises(InputError, match="cut short"):
        given_images(open_recording(tmp_path / "iq"))


def test_one_file_without_its_image_is_found_at_once(tmp_path):
    for number in range(3):
        np.savez(
            tmp_path / f"b{number}.npz", iq=IQ[number], **({} if number == 1 else {"dop": POWER[number]})
        )
    with pytest.raises(InputError, match=r"b1\.npz: holds no Doppler image"):
        given_images(only_recording(tmp_path))


@pytest.mark.parametrize("name", ["run_pwd.nii.gz", "run_dop.npy", "run_dop.h5"])
def test_our_own_output_and_other_images_are_taken_only_by_name(tmp_path, name):
    save(tmp_path / "run.npy", IQ)
    save(tmp_path / "run_dop_mean.npy", POWER[0])
    save(tmp_path / "mask.npy", POWER)
    DopplerSeries.from_array(POWER, metadata={"Method": "svd"}).save(tmp_path / name)
    recording = only_recording(tmp_path)
    assert given_images(recording) is None
    np.testing.assert_array_equal(read_all(recording, tmp_path / name), POWER)


@pytest.mark.parametrize(("name", "values"), [("dop.npy", POWER[0]), ("final_doppler.npy", POWER)])
def test_a_doppler_file_that_is_left_out_is_named(tmp_path, name, values):
    save(tmp_path / "run.npy", IQ)
    save(tmp_path / name, values)
    with pytest.warns(UserWarning, match=name):
        assert given_images(only_recording(tmp_path)) is None


def test_a_named_folder_mirrors_the_recordings(tmp_path):
    for name in ("m1/b{}.npy", "m2/b{}.npy", "m3/run.npy", "m4/b{}.npy"):
        lay_out(tmp_path / "root", name, IQ)
    for gain, name in enumerate(("m1/b{}.npy", "m2.npy", "m3/run.mat"), 1):
        lay_out(tmp_path / "mine", name, gain * POWER)
    *paired, last = open_recordings(tmp_path / "root", ReadOptions())
    for gain, recording in enumerate(paired, 1):
        np.testing.assert_array_equal(read_all(recording, tmp_path / "mine"), gain * POWER)
    with pytest.raises(InputError, match="no Doppler images for m4"):
        given_images(last, tmp_path / "mine")
    lay_out(tmp_path / "mine", "b{}.npy", POWER)
    with pytest.raises(InputError, match="could belong to m4 or to m1"):
        given_images(last, tmp_path / "mine")


def test_a_folder_of_real_arrays_that_are_not_called_doppler_is_still_refused(tmp_path):
    lay_out(tmp_path, "m1/b{}.npy", IQ)
    lay_out(tmp_path, "m2/b{}.npy", IQ.real)
    with pytest.raises(InputError, match="only real values"):
        open_recordings(tmp_path, ReadOptions())


def test_prepare_says_what_it_leaves_behind(tmp_path):
    np.savez(tmp_path / "run.npz", iq=IQ, dop=POWER)
    with pytest.warns(UserWarning, match=r"leaves out.*dop in run\.npz"):
        prepare_store([only_recording(tmp_path)], tmp_path / "store.h5", None, False, False, False)


def check(iq, image):
    check_fit(Recording.from_array(iq), GivenImages(lambda _: image, "test"), [0])


@pytest.fixture(scope="module")
def pair(block):
    square = block[:, :, :40]
    return square, direct_power(square, 30)


@pytest.mark.parametrize("frames", [8, 100])
def test_turned_images_are_refused_with_the_way_to_turn_them(pair, frames):
    iq, power = pair[0][:frames], pair[1]
    check(iq, power)
    turned = {
        "transposed": power.T,
        "flipped in depth": power[::-1],
        "flipped left to right": power[:, ::-1],
        "transposed and then flipped left to right": power[:, ::-1].T,
    }
    for way, image in turned.items():
        with pytest.raises(InputError, match=f"better when {way}:"):
            check(iq, image)


def test_unlike_images_and_other_levels_get_a_warning(pair):
    iq, power = pair
    shuffled = np.random.default_rng(0).permutation(power.ravel()).reshape(power.shape)
    for image, cause in ((shuffled, "do not resemble"), (300 * power, "dB above"), (power / 1e3, "dB below")):
        with pytest.warns(UserWarning, match=cause):
            check(iq, image)


def test_images_and_iq_without_structure_pass():
    check(noise(8, 16, 16), np.full((16, 16), 7.0))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        check(np.zeros((8, 6, 5), np.complex64), POWER[0])
        for seed in range(20):
            check(noise(8, 4, 4, seed=seed), np.abs(noise(4, 4, seed=seed + 100)))
    assert {warning.category for warning in caught} == {UserWarning}
