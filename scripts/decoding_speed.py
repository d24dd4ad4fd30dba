"""The decoders' speed, at 128 x 160 pixels, 3 images and 200 trials. Part of `make bench`."""

import time
from contextlib import closing
from pathlib import Path

import numpy as np
from sklearn.decomposition import PCA
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import varsfusi
from scripts.measure import median_seconds, report
from varsfusi.bmi.decoder import OnlineDecoder
from varsfusi.bmi.preprocessing import BUFFER_IMAGES, RollingBuffer
from varsfusi.bmi.pretraining import decisions
from varsfusi.bmi.protocol import Client
from varsfusi.bmi.replay import local_server
from varsfusi.bmi.server import stream_maker
from varsfusi.bmi.store import Trial, write_settings, write_trial
from varsfusi.decoding import PCALDA, ClasswisePCALDA
from varsfusi.decoding.searchlight import SHRINKAGE, searchlight
from varsfusi.decoding.validation import stratified_folds
from varsfusi.simulation.series import Brain, SimulatedRun

SHAPE, TRIALS, TESTED = (128, 160), 200, 40


def _trials() -> tuple[np.ndarray, np.ndarray]:
    run = SimulatedRun.draw(Brain.draw(SHAPE, "saccade", 0.01), "saccade", TRIALS + TESTED, 0)
    labels = dict(decisions(run.task.events, run.onsets_s + run.period_s))
    buffer, features = RollingBuffer(), []
    for count, image in enumerate(run.images(), 1):
        buffer.append(image)
        if count in labels:
            features.append(buffer.features())
    return np.array(features), np.array(list(labels.values()))


def _retraining(features: np.ndarray, labels: np.ndarray) -> None:
    x, tested = np.split(features.reshape(len(features), -1), [TRIALS])
    theirs = make_pipeline(StandardScaler(), PCA(0.95, svd_solver="full"), LinearDiscriminantAnalysis())
    slow = median_seconds(lambda: theirs.fit(x, labels[:TRIALS]), 3)
    report("scikit-learn's PCA + LDA", f"{slow:.2f} s")
    for model in (PCALDA(), ClasswisePCALDA()):
        fast = median_seconds(lambda model=model: model.fit(x, labels[:TRIALS]), 5)  # type: ignore[misc]
        same = np.sum(model.predict(tested) == theirs.predict(tested))
        report(
            type(model).__name__, f"{fast:.2f} s, {slow / fast:.1f}x; {same} of {TESTED} predictions alike"
        )


def _searchlight(window: np.ndarray, labels: np.ndarray) -> None:
    folds, rng = stratified_folds(labels, 10, 0), np.random.default_rng(0)
    started = time.perf_counter()
    found = searchlight(window, labels, folds, 2)
    fast, started = time.perf_counter() - started, time.perf_counter()
    model = make_pipeline(StandardScaler(), LinearDiscriminantAnalysis(solver="lsqr", shrinkage=SHRINKAGE))
    offsets, sample = np.argwhere(np.hypot(*np.indices((5, 5)) - 2) <= 2) - 2, rng.integers(2, 126, (100, 2))
    discs = (window[:, :, *(place + offsets).T].reshape(len(window), -1) for place in sample)
    scores = [cross_val_score(model, disc, labels, cv=folds).mean() for disc in discs]
    slow = (time.perf_counter() - started) / len(sample) * found.size
    error = np.abs(found[*sample.T] - scores).max()
    report(
        "searchlight",
        f"{fast:.1f} s, {slow / fast:.0f}x a loop ({slow:.0f} s from 100 pixels); differs by {error:.3f}",
    )


def _latency(features: np.ndarray, labels: np.ndarray, folder: Path) -> None:
    write_settings(folder, {"directions": 2})
    for number, (trial, label) in enumerate(zip(features, labels, strict=True)):
        write_trial(folder, Trial(number, trial, 0, 0, int(label)))
    iq, model = (
        varsfusi.simulate_recording(shape=SHAPE, block_frames=32)[0],
        varsfusi.load_reconstructor("rt"),
    )
    decoder, times = OnlineDecoder(folder), list[float]()
    with local_server(decoder, stream_maker("rt", 32, 500, "cpu")) as port, closing(Client(port)) as client:
        for seed in range(BUFFER_IMAGES):
            client("image", np.random.default_rng(seed).random(SHAPE))
        client("status", wait=True)
        for number in range(TRIALS, TRIALS + 60):
            client("iq", iq[:-1], end=False)
            started = time.perf_counter()
            client("iq", iq[-1:])
            assert client("state", state="go", trial=number)["trained_on"] == TRIALS
            times.append(time.perf_counter() - started)
    alone = median_seconds(lambda: model(iq, 500), 60)
    report(
        "last IQ frame to prediction",
        f"{1e3 * np.median(times):.1f} ms, {np.median(times) / alone:.2f}x rt's {1e3 * alone:.1f} ms",
    )


def decoding(_: str | None, folder: Path) -> None:
    features, labels = _trials()
    _retraining(features, labels)
    _searchlight(features[:TRIALS], labels[:TRIALS])
    _latency(features[:TRIALS], labels[:TRIALS], folder)
