"""Which runs of a study show the same part of the brain."""

from collections import defaultdict
from collections.abc import Sequence

from varsfusi.analysis.study.runs import Run
from varsfusi.io.grid import Grid

ENTITIES = ("acq", "chunk", "pose")
"""Parts of a run's name that tell places apart."""


def _clusters(runs: Sequence[Run], grids: dict[str, Grid]) -> list[list[Run]]:
    clusters: list[list[Run]] = []
    for run in runs:
        home = next(
            (cluster for cluster in clusters if grids[cluster[0].name].is_same_place(grids[run.name])), None
        )
        if home is None:
            clusters.append([run])
        else:
            home.append(run)
    return clusters


def _probe_moved(runs: Sequence[Run], grids: dict[str, Grid]) -> bool:
    """Whether one session has several places. From one session to another, coordinates may differ by mounting."""
    sessions = defaultdict(list)
    for run in runs:
        sessions[run.entities["sub"], run.entities.get("ses")].append(run)
    return any(len(_clusters(members, grids)) > 1 for members in sessions.values())


def _deciding_grids(runs: Sequence[Run]) -> dict[str, Grid]:
    """The runs' own, unless only the laboratory's frame shows that a motor moved the probe between them."""
    own, in_lab = {}, {}
    for run in runs:
        image = run.mean_image()
        own[run.name] = grid = image.grid or Grid((1, 1))
        if image.to_lab is not None and grid.affine is not None:
            in_lab[run.name] = Grid(grid.shape, image.to_lab @ grid.affine)
    if len(in_lab) == len(runs) and not _probe_moved(runs, own) and _probe_moved(runs, in_lab):
        return in_lab
    return own


def find_places(runs: Sequence[Run], compared: str | None, registering: bool) -> list[tuple[int, list[Run]]]:
    """Groups of runs that share a template, each with its number among those of the same name.

    Args:
        compared: What a test compares. Runs that differ only in that share their place.
        registering: Whether the runs' vessels will be matched. If not, their affines alone say where they are.
    """
    named = defaultdict(list)
    for run in runs:
        named[tuple(run.entities.get(key) for key in ENTITIES if key != compared)].append(run)
    places: list[tuple[int, list[Run]]] = []
    for members in named.values():
        grids = _deciding_grids(members)
        by_geometry = not registering or _probe_moved(members, grids)
        places += enumerate(_clusters(members, grids) if by_geometry else [members], 1)
    return places
