"""Drive a server from a recording, as a task computer would, and score its predictions."""

import secrets
import shutil
import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from varsfusi.bmi.chance import accuracy_band, angular_error_band
from varsfusi.bmi.conversation import StreamMaker
from varsfusi.bmi.decoder import OnlineDecoder
from varsfusi.bmi.pretraining import decisions, loop_images
from varsfusi.bmi.protocol import Client
from varsfusi.bmi.server import Server
from varsfusi.decoding.directions import ANGLES_DEG, NAMES, angular_error_deg
from varsfusi.errors import InputError, blame
from varsfusi.io.atomic import claim_results, write_version
from varsfusi.io.events import EventsLike, events_for
from varsfusi.io.recording import Acquisition, Recording
from varsfusi.io.tables import write_table
from varsfusi.reporting.courses import show_matrix
from varsfusi.reporting.figures import SMALL_PT, entitle, panels, save_figure
from varsfusi.reporting.progress import Ticker
from varsfusi.reporting.words import labelled
from varsfusi.series.doppler_series import DopplerSeries
from varsfusi.signals.transform import read_transform

_SESSION = "session"
_CODES = {name: code for code, name in NAMES.items()}


@dataclass
class Script:
    """What to send: images or blocks of IQ, and for each trial how many of them precede its `go`."""

    source: DopplerSeries | Recording
    trials: list[tuple[int, int]]

    @classmethod
    def of(
        cls, source: DopplerSeries | Recording, given: EventsLike | None = None, most: int | None = None
    ) -> "Script":
        """The script of the first `most` trials, or of all."""
        events = events_for(source, given)
        with blame(source.path):
            if isinstance(source, DopplerSeries):
                source = loop_images(source)
                ends_s = source.ends_s()
            else:
                duration_s = source.block_frames / source.require_frame_rate("Pass --frame-rate HZ.")
                ends_s = np.asarray(source.onsets_s()) + duration_s
            if len(source.image_shape) != 2:
                raise InputError("holds volumes, and the closed loop takes one plane")
            if not (trials := sorted(decisions(events, ends_s))):
                raise InputError(
                    "holds none of the trials", "Onsets are in seconds on the recording's clock."
                )
        return cls(source, trials[:most])

    @property
    def directions(self) -> int:
        return 2 if len({label for _, label in self.trials}) <= 2 else 8

    @property
    def about(self) -> DopplerSeries | Acquisition:
        """What knows the pixel size, and whether the source is simulated."""
        return self.source if isinstance(self.source, DopplerSeries) else self.source.acquisition

    def play_locally(
        self,
        output: Path,
        directions: int | None,
        pretrain: Path | None,
        transform: Path | None,
        frozen: bool,
        make_stream: StreamMaker,
    ) -> pd.DataFrame:
        """To a server of its own, with a new session in `output`."""
        given = read_transform(transform) if transform else None
        token = secrets.token_hex()
        shutil.rmtree(output / _SESSION, ignore_errors=True)
        geometry = self.about.pixel_size_mm, getattr(self.about, "affine", None)
        decoder = OnlineDecoder(
            output / _SESSION, directions or self.directions, pretrain, given, *geometry, frozen
        )
        with local_server(decoder, make_stream, token) as port:
            return self.play(port, "127.0.0.1", token)

    def play(self, port: int, host: str, token: str | None) -> pd.DataFrame:
        """A row per trial."""
        with closing(Client(port, host, token)) as client:
            return self._send_trials(client)

    def _send_trials(self, client: Client) -> pd.DataFrame:
        """It waits for retraining before each prediction, as the pause between trials would."""
        source = self.source
        sent = 0
        rows = []
        ticker = Ticker("trial", len(self.trials))
        for number, (count, label) in enumerate(self.trials, client.greeting["next_trial"]):
            client("state", state="memory", trial=number)
            for index in range(sent, count):
                if isinstance(source, Recording):
                    client("iq", source[index], frame_rate_hz=source.acquisition.frame_rate_hz)
                else:
                    client("image", source[index])
            sent = count
            client("status", wait=True)
            reply = client("state", state="go", trial=number)
            client("result", trial=number, label=NAMES[label])
            rows.append((number, NAMES[label], reply["direction"], reply["trained_on"]))
            ticker()
        table = pd.DataFrame(rows, columns=["trial", "label", "prediction", "trained_on"])
        return _scored(table, client.greeting["directions"])


def _scored(table: pd.DataFrame, directions: int) -> pd.DataFrame:
    """With running means over the trials that had a prediction, and the bands of guessing."""
    made = table.dropna(subset="prediction")
    true, predicted = (made[name].map(_CODES).to_numpy(int) for name in ("label", "prediction"))
    counts = np.arange(1, len(made) + 1)
    low, high = accuracy_band(true)
    columns = {"accuracy": np.cumsum(true == predicted) / counts, "chance_low": low, "chance_high": high}
    if directions == 8:
        low, high = angular_error_band(true, predicted)
        columns["angular_error_deg"] = np.cumsum(angular_error_deg(true, predicted)) / counts
        columns |= {"error_chance_low": low, "error_chance_high": high}
    return table.join(pd.DataFrame(columns, made.index))


def trials_to_significance(table: pd.DataFrame) -> int | None:
    """The trial, counted from 1, from which accuracy stays above the chance band."""
    lasting = int((table["accuracy"] > table["chance_high"])[::-1].cumprod().sum())
    return len(table) - lasting + 1 if lasting else None


def confusion(table: pd.DataFrame) -> pd.DataFrame:
    """Counts of the predicted trials, with a row per true direction and a column per predicted one."""
    by_angle = [NAMES[code] for code in sorted(NAMES, key=lambda code: ANGLES_DEG.get(code, 360))]
    true = [name for name in by_angle if name in set(table["label"])]
    predicted = [name for name in by_angle if name in {*true, *table["prediction"].dropna()}]
    counts = [
        [int(((table["label"] == row) & (table["prediction"] == column)).sum()) for column in predicted]
        for row in true
    ]
    return pd.DataFrame(counts, true, predicted)


def progress_figure(table: pd.DataFrame, title: str) -> Figure:
    curves = {"accuracy": ("chance", "cumulative accuracy", 1.02)}
    if "angular_error_deg" in table:
        curves["angular_error_deg"] = ("error_chance", "mean angular error, degrees", 180)
    figure, axes = panels(1, len(curves) + 1, (4.3, 3.3))
    for plot, (name, (band, label, top)) in zip(axes[0, :-1], curves.items(), strict=True):
        plot.fill_between(
            table["trial"], table[f"{band}_low"], table[f"{band}_high"], color="0.88", label="chance"
        )
        plot.plot(table["trial"], table[name], label="decoder")
        plot.set(
            xlabel="trial", ylabel=label, ylim=(0, top), xlim=(table["trial"].min() - 1, table["trial"].max())
        )
    axes[0, 0].legend(frameon=False, fontsize=SMALL_PT)
    show_matrix(axes[0, -1], confusion(table), "predicted", "true", "trials", counts=True, vmin=0)
    entitle(figure, title)
    return figure


def claim_output(
    output: Path, overwrite: bool, events: Path | None, pretrain: Path | None, with_session: bool
) -> None:
    if pretrain is not None and pretrain.resolve() == (output / _SESSION).resolve():
        raise InputError(
            "is the session to pretrain on, and would be lost", "Choose another output.", output / _SESSION
        )
    ours = ["replay.csv", "confusion.csv", "accuracy.png"]
    claim_results(output, overwrite, [*ours, f"{_SESSION}/*.json"] if with_session else ours, [events])


def simulated_session(directions: int | None, trials: int | None, seed: int) -> DopplerSeries:
    from varsfusi.simulation.series import Brain, SimulatedRun

    task = "saccade8" if directions == 8 else "saccade"
    return SimulatedRun.draw(Brain.draw((64, 64), task, 0.03, seed), task, trials or 60, seed).series()


def write_results(table: pd.DataFrame, script: Script, output: Path) -> str:
    """Returns the outcome in words."""
    title = labelled(script.source.path.name if script.source.path else "Replay", script.about.simulated)
    write_version(output)
    write_table(output / "replay.csv", table.assign(simulated=script.about.simulated))
    write_table(output / "confusion.csv", confusion(table).reset_index(names="true"))
    save_figure(progress_figure(table, title), output / "accuracy.png")
    if table["prediction"].isna().all():
        return f"{title}: {len(table)} trial(s) are too few to train on."
    reached = trials_to_significance(table)
    outcome = f"It stays above chance from trial {reached}." if reached else "That is within chance."
    accuracy = table["accuracy"].iloc[-1]
    count = table["prediction"].count()
    return f"{title}: {accuracy:.1%} of {count} predictions are right. {outcome}"


@contextmanager
def local_server(decoder: OnlineDecoder, make_stream: StreamMaker, token: str | None = None) -> Iterator[int]:
    """Serve `decoder` on a free loopback port, which it yields."""
    with closing(decoder), Server(decoder, make_stream, port=0, token=token) as server:
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        try:
            yield server.port
        finally:
            server.shutdown()
