"""`varsfusi networks`: correlation images, ICA and IVA of slices, with their maps, tables and page."""

from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from varsfusi.analysis import decomposition
from varsfusi.analysis.decomposition import Networks
from varsfusi.analysis.slices import Slice, correlation_images, preprocessed, stimulus_correlation
from varsfusi.errors import InputError, at_least, blame, choose
from varsfusi.io.atomic import staged_results
from varsfusi.io.formats.nifti import write_nifti
from varsfusi.io.tables import write_table
from varsfusi.reporting.figures import panels
from varsfusi.reporting.maps import map_figure
from varsfusi.reporting.page import Page
from varsfusi.reporting.progress import Ticker
from varsfusi.signals.missing import clear_missing
from varsfusi.signals.statistics import correlations
from varsfusi.signals.trials import period_s

METHODS = {"ica": "ICA", "iva-g": "IVA-G", "iva-l-sos": "IVA-L-SOS"}
OUTPUTS = (
    "report.html",
    "slices.csv",
    *(
        f"{name}_{end}"
        for name in ("correlation", *METHODS)
        for end in ("maps.nii.gz", "maps.csv", "courses.csv")
    ),
)
_LAGS_S = np.arange(0, 6.01, 0.25)
_SHOWN = 8


@dataclass
class Settings:
    """The flags of `varsfusi networks`, which describes them."""

    methods: list[str]
    components: int = 20
    repeats: int = 20
    lag_s: float | None = None
    sigma_px: float = 1.0
    cutoff_hz: float = 0.2
    threshold: float = 2.58
    seed: int = 0

    def __post_init__(self) -> None:
        for method in self.methods:
            choose("method", method, *METHODS)
        at_least(self, "", 0, "lag_s", "sigma_px", "cutoff_hz", "threshold")
        if not 2 <= self.components <= 100 or not 1 <= self.repeats <= 1000 or self.sigma_px > 50:
            raise InputError(
                "expected 2 to 100 components, 1 to 1000 repeats, and a sigma of at most 50 pixels"
            )


def _course_figure(slices: list[Slice], courses: list[np.ndarray]) -> Figure:
    figure, axes = panels(1, 1, (11, 0.8 + 0.3 * len(slices)))
    plot = axes[0, 0]
    for row, (item, course) in enumerate(zip(slices, courses, strict=True)):
        plot.plot(item.series.centres_s(), course / (6 * course.std() or 1) - row, color="k", linewidth=0.7)
        for at, (_, own) in enumerate(() if item.events is None else item.events.groupby("trial_type")):
            spans = own[["onset", "duration"]].to_numpy()
            plot.broken_barh(spans, (-row - 0.5, 1), color=f"C{at}", alpha=0.25, linewidth=0)
    plot.set_yticks(
        -np.arange(len(slices)), [str(number) for number in range(1, len(slices) + 1)], fontsize=7
    )
    times_s = slices[0].series.centres_s()
    plot.set(
        xlabel="time, s",
        ylabel="slice",
        xlim=(times_s[0], max(item.series.centres_s()[-1] for item in slices)),
    )
    return figure


class _Mapping:
    def __init__(self, slices: list[Slice], settings: Settings, folder: Path) -> None:
        self.slices, self.settings, self.folder = slices, settings, folder
        self.page = Page("Networks", any(item.series.simulated for item in slices))
        self.lags_s = _LAGS_S if settings.lag_s is None else np.array([settings.lag_s])
        self.names = [f"slice {number}" for number in range(1, len(slices) + 1)]
        self.anatomy: dict[str, np.ndarray] = {}
        self.reduced: list[Networks] = []
        self.correlated: list[dict[str, tuple[float, np.ndarray]]] = []

    def prepare(self, name: str, item: Slice) -> None:
        """Only the slice's principal components stay in memory."""
        settings, period = self.settings, period_s(item.series.centres_s())
        images = item.series.read()
        if (lost := clear_missing(images)).any():
            images[lost] = images.sum(0) / max(1, np.sum(~lost))
        self.anatomy[name], filters = images.mean(0), (settings.sigma_px, settings.cutoff_hz)
        if item.events is not None:
            self.correlated.append(
                correlation_images(preprocessed(images.copy(), period, True, *filters), item, self.lags_s)
            )
        else:
            self.correlated.append({})
        self.reduced.append(
            decomposition.whitened(preprocessed(images, period, False, *filters), settings.components)
        )

    def _write_maps(self, method: str, maps: np.ndarray) -> None:
        """(maps, slices, pixels) as one volume per map."""
        shape = self.slices[0].series.image_shape
        volumes = maps.reshape(*maps.shape[:2], *shape).swapaxes(1, 2)
        write_nifti(
            self.folder / f"{method}_maps.nii.gz", volumes, volumes.shape, self.slices[0].series.affine
        )

    def _show(self, maps: list[np.ndarray], limits: list[float], label: str, caption: str) -> None:
        shape = self.slices[0].series.image_shape
        shown = [
            np.where(np.abs(own) > limit, own, np.nan).reshape(shape)
            for own, limit in zip(maps, limits, strict=True)
        ]
        self.page.figure(map_figure(self.anatomy, dict(zip(self.names, shown, strict=True)), label), caption)

    def correlation(self) -> None:
        if not (stimuli := sorted({name for own in self.correlated for name in own})):
            return self.page.text("No events fall into the series, so there are no correlation images.")
        self.page.section("Correlation images")
        if len(self.lags_s) > 1:
            self.page.text("For r, each half of a series has the lag that is best in the other half.")
        absent, rows, maps = (np.nan, np.zeros(self.slices[0].series.image_shape)), [], []
        for index, name in enumerate(stimuli):
            lags_s, images = zip(*(own.get(name, absent) for own in self.correlated), strict=True)
            rows += [(index, name, at + 1, lag_s, images[at].max()) for at, lag_s in enumerate(lags_s)]
            maps.append([image.ravel() for image in images])
            limits = [self.settings.threshold * image.std() for image in images]
            self._show(
                maps[-1],
                limits,
                "r",
                f"{name}: where r is beyond {self.settings.threshold:g} deviations of its image.",
            )
        table = pd.DataFrame(rows, columns=["index", "stimulus", "slice", "lag_s", "peak_r"])
        self._write_maps("correlation", np.array(maps))
        write_table(self.folder / "correlation_maps.csv", table)
        self.page.table(table.drop(columns="index"))

    def _decompose(self, method: str) -> list[Networks]:
        settings, rng = self.settings, np.random.default_rng(self.settings.seed)
        if method != "ica":
            found = decomposition.iva(
                self.reduced, method == "iva-l-sos", settings.repeats, rng, Ticker(method, settings.repeats)
            )
        else:
            ticker = Ticker(method, settings.repeats * len(self.slices))
            found = [decomposition.ica(own, settings.repeats, rng, ticker) for own in self.reduced]
            first, *others = [item.stimuli(0) for item in self.slices]
            found = decomposition.matched(
                found, not first.empty and all(first.equals(other) for other in others)
            )
        return [own.signed(settings.threshold) for own in found]

    def _best_stimulus(
        self, lagged: list[dict[str, np.ndarray]], courses: list[np.ndarray]
    ) -> tuple[str, float, float]:
        """Its name, lag and r, for one component's course in each slice."""
        rows = []
        for name in sorted({name for own in lagged for name in own}):
            having = [at for at, own in enumerate(lagged) if name in own]
            boxcars = [lagged[at][name] for at in having]
            rows.append((name, *stimulus_correlation(boxcars, [courses[at] for at in having], self.lags_s)))
        return max(rows, key=lambda row: abs(row[2]))

    def _describe(self, found: list[Networks]) -> pd.DataFrame:
        """A row per component, indexed by its place in `found`, the strongest first."""
        maps = np.stack([own.maps for own in found], axis=1)
        pairs = np.triu_indices(len(found), 1)
        table = pd.DataFrame({"variance": np.mean([own.courses.var(0) for own in found], axis=0)})
        if len(found) > 1:
            table["similarity_across_slices"] = [correlations(own, own)[pairs].mean() for own in maps]
        lagged = [item.lagged(self.lags_s) for item in self.slices]
        if any(lagged):
            best = [self._best_stimulus(lagged, [own.courses[:, at] for own in found]) for at in table.index]
            table["stimulus"], table["lag_s"], table["stimulus_r"] = zip(*best, strict=True)
        return table.sort_values("variance", ascending=False)

    def components(self, method: str) -> None:
        print(METHODS[method], flush=True)
        found = self._decompose(method)
        table = self._describe(found)
        found = [own.ordered(table.index.to_numpy()) for own in found]
        table = table.set_axis(range(1, len(table) + 1)).reset_index(names="component")
        self._write_maps(method, np.stack([own.maps for own in found], axis=1))
        write_table(self.folder / f"{method}_maps.csv", table)
        courses = [
            pd.DataFrame({"slice": at, "time_s": item.series.centres_s()}).join(
                pd.DataFrame(own.courses, columns=table["component"])
            )
            for at, (item, own) in enumerate(zip(self.slices, found, strict=True), 1)
        ]
        write_table(self.folder / f"{method}_courses.csv", pd.concat(courses).round(5))
        self.page.section(METHODS[method])
        self.page.table(table)
        related = table.index[table["stimulus_r"].abs() > 0.3] if "stimulus_r" in table else []
        for at in sorted({*table.index[:_SHOWN], *related}):
            self.page.heading(f"Component {at + 1}")
            limit = self.settings.threshold
            self._show(
                [own.maps[at] for own in found],
                [limit] * len(found),
                "z",
                f"|z| > {limit:g}, over the log mean image.",
            )
            self.page.figure(
                _course_figure(self.slices, [own.courses[:, at] for own in found]),
                "Time courses; events are shaded.",
            )


def map_networks(slices: list[Slice], settings: Settings, folder: Path) -> None:
    if len(slices) < 2 and set(settings.methods) - {"ica"}:
        raise InputError("IVA needs two or more slices", "Give more, or use --method ica.")
    with staged_results(folder, OUTPUTS) as staging:
        mapping, ticker = _Mapping(slices, settings, staging), Ticker("slice", len(slices))
        for name, item in zip(mapping.names, slices, strict=True):
            with blame(item.series.path):
                mapping.prepare(name, item)
            ticker()
        listing = pd.DataFrame(
            [(at, item.name, len(item.series)) for at, item in enumerate(slices, 1)],
            columns=["slice", "source", "images"],
        )
        write_table(staging / "slices.csv", listing)
        mapping.page.table(listing)
        if any(settings.cutoff_hz >= 0.5 / period_s(item.series.centres_s()) for item in slices):
            mapping.page.text(
                "The images are too slow for the low-pass filter to do anything, and it is left out."
            )
        mapping.correlation()
        for method in settings.methods:
            mapping.components(method)
        mapping.page.section("Settings")
        mapping.page.facts(asdict(settings))
        mapping.page.write(staging / "report.html")
