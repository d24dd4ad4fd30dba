"""Drive a server from a recording, as a task computer would, and score its predictions."""

import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from varsfusi.bmi.chance import accuracy_band, angular_error_band
from varsfusi.bmi.conversation import StreamMaker
from varsfusi.bmi.decoder import OnlineDecoder
from varsfusi.bmi.pretraining import as_plane, decisions
from varsfusi.bmi.protocol import Client
from varsfusi.bmi.server import Server
from varsfusi.decoding.directions import NAMES, angular_error_deg
from varsfusi.errors import InputError, blame
from varsfusi.io.recording import Recording
from varsfusi.io.series import DopplerSeries
from varsfusi.reporting.figures import panels
from varsfusi.reporting.progress import Ticker
from varsfusi.signals.trials import one_image_per_block

_CODES = {name: code for code, name in NAMES.items()}


@dataclass
class Script:
    """What to send: images or blocks of IQ, and for each trial how many of them precede its `go`."""

    source: DopplerSeries | Recording
    trials: list[tuple[int, int]]

    @classmethod
    def of(cls, source: DopplerSeries | Recording, events: pd.DataFrame) -> "Script":
        with blame(source.path):
            if isinstance(source, DopplerSeries):
                source = one_image_per_block(as_plane(source))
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
        return cls(source, trials)

    @property
    def directions(self) -> int:
        return 2 if len({label for _, label in self.trials}) <= 2 else 8

    def play(self, client: Client) -> pd.DataFrame:
        """A row per trial. It waits for retraining before each trial's images, as the pause between trials would."""
        source, sent, rows, ticker = self.source, 0, [], Ticker("trial", len(self.trials))
        for number, (count, label) in enumerate(self.trials, client.greeting["next_trial"]):
            client("state", state="memory", trial=number)
            for index in range(sent, count):
                if isinstance(source, Recording):
                    client("iq", source[index], frame_rate_hz=source.acquisition.frame_rate_hz)
                else:
                    client("image", np.nan_to_num(source[index]))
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


def progress_figure(table: pd.DataFrame, title: str) -> Figure:
    curves = {"accuracy": ("chance", "cumulative accuracy", 1.02)}
    if "angular_error_deg" in table:
        curves["angular_error_deg"] = ("error_chance", "mean angular error, degrees", 180)
    figure, axes = panels(1, len(curves), (5.5, 3.3))
    for plot, (name, (band, label, top)) in zip(axes[0], curves.items(), strict=True):
        plot.fill_between(
            table["trial"], table[f"{band}_low"], table[f"{band}_high"], color="0.88", label="chance"
        )
        plot.plot(table["trial"], table[name], label="decoder")
        plot.set(
            xlabel="trial", ylabel=label, ylim=(0, top), xlim=(table["trial"].min() - 1, table["trial"].max())
        )
    axes[0, 0].legend(frameon=False)
    figure.suptitle(title, fontsize=10)
    return figure


@contextmanager
def local_server(decoder: OnlineDecoder, make_stream: StreamMaker, token: str | None = None) -> Iterator[int]:
    """Serve `decoder` on a free loopback port, which it yields."""
    with closing(decoder), Server(decoder, make_stream, port=0, token=token) as server:
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        try:
            yield server.port
        finally:
            server.shutdown()
