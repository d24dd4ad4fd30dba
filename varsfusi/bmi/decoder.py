"""The online decoder: images and task states in, predictions out, and retraining in the background."""

import logging
import threading
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock, Timeout

from varsfusi.bmi import store
from varsfusi.bmi.preprocessing import FEATURE_IMAGES, RollingBuffer
from varsfusi.bmi.pretraining import ANATOMY, EarlierDay
from varsfusi.bmi.store import Trial
from varsfusi.decoding.directions import NAMES
from varsfusi.decoding.estimators import ClasswisePCALDA, Multicoder
from varsfusi.errors import InputError, blame, choose
from varsfusi.io.arrays import read_arrays, write_arrays
from varsfusi.signals.transform import Image, Transform, read_transform, write_transform

logger = logging.getLogger(__name__)

MAX_PIXELS = 1 << 20
_ANATOMY_IMAGES = 20
_EARLIER = "earlier.npz"
_BUFFER = "buffer.npz"
_GIVEN = "given_transform.json"


class OnlineDecoder:
    """One session, which goes on from what `folder` holds. Any thread may call it.

    A trial is predicted once, from the images so far. Only then does it take the trial's label.

    Args:
        directions: 2 or 8. None is the session's, or 2 for a new one.
        pretrain: An earlier session's folder, or a series with events. It is copied into this session.
        transform: Moves the earlier day onto today, in place of the automatic fit.
        affine: Of today's images, if known. An earlier day that is stored in another orientation is turned by it.
        frozen: Train on the earlier day alone, and never on today's trials.
    """

    def __init__(
        self,
        folder: Path,
        directions: int | None = None,
        pretrain: Path | None = None,
        transform: Transform | None = None,
        pixel_size_mm: tuple[float, ...] | None = None,
        affine: np.ndarray | None = None,
        frozen: bool = False,
    ) -> None:
        self._affine = affine
        self._frozen = frozen
        self.folder = folder
        self._lock = threading.RLock()
        self._worker = ThreadPoolExecutor(1)
        earlier = EarlierDay.read(pretrain, affine) if pretrain else None
        folder.mkdir(parents=True, exist_ok=True)
        self._claim = FileLock(folder / ".lock", timeout=0, thread_local=False)
        try:
            self._claim.acquire()
        except Timeout:
            raise InputError(
                "is in use by another server", "Stop that one, or choose another folder.", folder
            ) from None
        try:
            with blame(folder):
                self._open(directions, earlier, transform, pixel_size_mm)
        except BaseException:
            self.close()
            raise

    def _open(
        self,
        directions: int | None,
        earlier: EarlierDay | None,
        given: Transform | None,
        size: tuple[float, ...] | None,
    ) -> None:
        folder = self.folder
        kept = store.read_settings(folder) if (folder / store.SETTINGS).exists() else {}
        self.directions: int = directions or kept.get("directions", 2)
        choose("number of directions", str(self.directions), "2", "8")
        self._trials = store.read_trials(folder)
        if self._trials and self.directions != kept.get("directions"):
            raise InputError(
                f"holds a session of {kept.get('directions')} directions", "Choose another folder."
            )
        self._pixel_size_mm = size or tuple(kept.get("pixel_size_mm") or ()) or None
        if earlier is None and (arrays := read_arrays(folder / _EARLIER)):
            arrays["pixel_size_mm"] = tuple(arrays["pixel_size_mm"]) or None
            earlier = EarlierDay(**arrays)
        elif earlier is not None:
            if len(set(earlier.labels)) > self.directions:
                raise InputError(
                    f"the earlier day has more than {self.directions} directions", "Pass --directions 8."
                )
            write_arrays(folder / _EARLIER, **vars(earlier) | {"pixel_size_mm": earlier.pixel_size_mm or ()})
        if self._frozen and earlier is None:
            raise InputError("a frozen decoder needs an earlier day to learn from", "Pass --pretrain.")
        if given is not None and earlier is None:
            raise InputError(
                "a transform moves an earlier day's data, and there are none", "Pass --pretrain."
            )
        if given is not None:
            write_transform(folder / _GIVEN, given)
        affine = kept.get("affine") if self._affine is None else self._affine.tolist()
        settings = {"directions": self.directions, "pixel_size_mm": self._pixel_size_mm}
        store.write_settings(folder, settings | ({"affine": affine} if affine else {}))
        self._earlier = earlier
        self._given = read_transform(folder / _GIVEN) if (folder / _GIVEN).exists() else None
        self._anatomy: np.ndarray | None = read_arrays(folder / ANATOMY).get("anatomy")
        self._buffer = RollingBuffer()
        self._buffer.extend(read_arrays(folder / _BUFFER).get("images", ()))
        self._aligned: list[tuple[np.ndarray, int]] | None = None
        self._model: tuple[Any, int] = (None, 0)
        self._warning: str | None = None
        self._training: Future[None] = self._worker.submit(self._retrain)
        self._training.result()

    def close(self) -> None:
        self._worker.shutdown()
        self._claim.release()

    def _request_training(self) -> None:
        self._training.cancel()  # if it has not begun, the new request covers it
        self._training = self._worker.submit(self._retrain)

    def _retrain(self) -> None:
        with self._lock:
            anatomy = self._anatomy
            todays = [
                (trial.features, trial.label)
                for trial in self._trials.values()
                if trial.label and trial.train and not self._frozen
            ]
        try:
            if self._earlier is not None and self._aligned is None and anatomy is not None:
                self._aligned = []
                moved = self._earlier.aligned(Image(anatomy, self._pixel_size_mm), self._given, self.folder)
                self._aligned = list(zip(moved, self._earlier.labels.tolist(), strict=True))
                logger.info(f"The earlier day is aligned: check {self.folder / 'alignment.png'}")
        except InputError as error:
            self._warning = str(error)
            logger.warning(str(error))
        pairs = (self._aligned or []) + todays
        if len(pairs) >= 2 * self.directions and len({label for _, label in pairs}) > 1:
            features, labels = zip(*pairs, strict=True)
            model = ClasswisePCALDA() if self.directions == 2 else Multicoder()
            self._model = model.fit(np.stack(features).reshape(len(labels), -1), labels), len(labels)

    def add_image(self, image: np.ndarray) -> None:
        if image.ndim != 2 or not 0 < image.size <= MAX_PIXELS or not np.isfinite(image).all():
            raise InputError(
                f"expected a finite image (z, x) of at most {MAX_PIXELS} pixels, found shape {image.shape}"
            )
        with self._lock:
            if self._anatomy is not None:
                known = self._anatomy
            elif self._buffer:
                known = self._buffer[-1]
            else:
                known = image
            if image.shape != known.shape and self._anatomy is not None:
                raise InputError(f"expected images of shape {known.shape}, found {image.shape}")
            if image.shape != known.shape:  # nothing rests on the first few yet
                self._buffer.clear()
            self._buffer.append(np.array(image, np.float32, order="C"))
            if self._anatomy is None and len(self._buffer) >= _ANATOMY_IMAGES:
                self._settle_anatomy()

    def _settle_anatomy(self) -> None:
        anatomy = np.median(self._buffer, axis=0)
        write_arrays(
            self.folder / ANATOMY,
            anatomy=anatomy,
            **({"pixel_size_mm": size} if (size := self._pixel_size_mm) else {}),
        )
        self._anatomy = anatomy
        self._request_training()

    def predict(self, number: int) -> Trial:
        """Asked again, it gives the first answer. The prediction is 0 until there are two trials per direction."""
        with self._lock:
            if number not in self._trials:
                if len(self._buffer) < FEATURE_IMAGES:
                    raise InputError(f"a prediction needs {FEATURE_IMAGES} images, found {len(self._buffer)}")
                if self._anatomy is None:
                    self._settle_anatomy()
                features = self._buffer.features()
                model, count = self._model
                trial = Trial(
                    number, features, int(model.predict(features.reshape(1, -1))[0]) if model else 0, count
                )
                store.write_trial(self.folder, trial)
                self._trials[number] = trial
            return self._trials[number]

    def finish(self, number: int, label: int, train: bool = True) -> Trial:
        """Store the true direction of a predicted trial. It is on disk when this returns."""
        with self._lock:
            if number not in self._trials:
                raise InputError(
                    f"trial {number} has no prediction yet", "Send the state go before its label."
                )
            if (trial := self._trials[number]).label not in (0, label):
                raise InputError(
                    f"trial {number} already has the label {NAMES[trial.label]}", "Use a new number."
                )
            if trial.label:
                return trial
            seen = {item.label for item in self._trials.values()} | set(
                self._earlier.labels if self._earlier else ()
            )
            if len(seen - {0} | {label}) > self.directions:
                names = " and ".join(NAMES[code] for code in sorted(seen - {0}))
                raise InputError(
                    f"{NAMES[label]} would be a third direction, beside {names}", "Use --directions 8."
                )
            if self._buffer:
                write_arrays(self.folder / _BUFFER, images=np.stack(self._buffer))
            store.write_trial(self.folder, trial := replace(trial, label=label, train=train))
            self._trials[number] = trial
            if not self._frozen:
                self._request_training()
            try:
                store.write_summary(self.folder, list(self._trials.values()))
            except InputError as error:  # a spreadsheet on Windows may hold it open
                logger.warning(str(error))
            return trial

    def status(self, wait: bool = False) -> dict[str, Any]:
        """With `wait`, after any retraining has ended."""
        if wait:
            self._worker.submit(lambda: None).result()
        with self._lock:
            scored = [trial for trial in self._trials.values() if trial.label and trial.prediction]
            failure = self._training.exception() if self._training.done() else None
            return {
                "directions": self.directions,
                "next_trial": max(self._trials, default=0) + 1,
                "trials": sum(bool(trial.label) for trial in self._trials.values()),
                "predicted": len(scored),
                "correct": sum(trial.label == trial.prediction for trial in scored),
                "trained_on": self._model[1],
                "pretrained_on": len(self._aligned or []),
                "training": not self._training.done(),
                "warning": f"retraining failed: {failure!r}" if failure else self._warning,
            }
