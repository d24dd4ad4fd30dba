"""Where a method that is not learned beats a network, in words."""

from collections.abc import Iterator
from typing import NamedTuple

import pandas as pd

from varsfusi.evaluation.intervals import Estimate, paired
from varsfusi.evaluation.scoring import REFERENCE
from varsfusi.experiments.benchmark.claims import HELD, verdict
from varsfusi.reporting.names import method_caption, proper_name
from varsfusi.reporting.tables import with_interval
from varsfusi.reporting.words import listed

_TIE = 1e-9  # equal accuracies may differ by rounding
YARDSTICKS = ("oracle", "static_mean")  # they see more than a method in use could


class Measure(NamedTuple):
    """A score by which methods are ranked."""

    column: str
    name: str
    unit: str
    factor: float = 1.0


PSNR = Measure("psnr", "PSNR", "dB")
ACCURACY = Measure("accuracy", "decoding accuracy", "points", factor=100.0)


class Upset(NamedTuple):
    """A rival whose mean score is above a network's. Both are named as in a figure."""

    rival: str
    network: str
    lead: Estimate
    measure: Measure

    @property
    def size(self) -> str:
        return f"{with_interval(self.lead.mean, self.lead.half_width, 2)} {self.measure.unit}"

    @property
    def certainty(self) -> str:
        if pd.isna(self.lead.half_width):
            return "too few animals for an interval"
        return f"the interval {'excludes' if verdict(self.lead) == HELD else 'includes'} zero"


def find_upsets(rows: pd.DataFrame, measure: Measure) -> Iterator[Upset]:
    """Among the rows of one case at one varied value. Only a network has a conditioning."""
    usable = rows[~rows["method"].isin([REFERENCE, *YARDSTICKS])]
    learned = usable["conditioning"].notna()
    for network, of_network in usable[learned].groupby("method", sort=False):
        caption = method_caption(str(network), of_network["conditioning"].iloc[0])
        for rival, of_rival in usable[~learned].groupby("method", sort=False):
            lead = paired([(measure.factor, of_rival), (-measure.factor, of_network)], measure.column)
            if lead.mean > _TIE:
                yield Upset(proper_name(str(rival)), caption, lead, measure)


def _by_network(upsets: list[Upset]) -> dict[str, list[Upset]]:
    """Each network's, with the largest lead first."""
    groups: dict[str, list[Upset]] = {}
    for upset in sorted(upsets, key=lambda upset: -upset.lead.mean):
        groups.setdefault(upset.network, []).append(upset)
    return groups


def in_full(upsets: list[Upset]) -> list[str]:
    """A sentence for each network that is beaten, with every lead."""
    sentences = []
    for network, own in _by_network(upsets).items():
        leads = [f"{upset.rival} ({upset.size}; {upset.certainty})" for upset in own]
        basis = f"in {own[0].measure.name}, paired over {own[0].lead.over}"
        sentences.append(f"{network} is beaten {basis}, by {listed(leads)}.")
    return sentences


def in_brief(upsets: list[Upset]) -> str:
    """Each network that is beaten, under its best rival. Those that share a verdict are named together."""
    networks: dict[tuple[str, str], list[str]] = {}
    for network, own in _by_network(upsets).items():
        best = next((upset for upset in own if verdict(upset.lead) == HELD), own[0])
        networks.setdefault((best.rival, best.certainty), []).append(network)
    return " ".join(
        f"{rival} beats {listed(beaten)} in {upsets[0].measure.name}: {certainty}."
        for (rival, certainty), beaten in networks.items()
    )
