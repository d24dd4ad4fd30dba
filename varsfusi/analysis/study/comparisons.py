"""Which runs and conditions make up each test of a study."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from varsfusi.analysis.pipeline import Group
from varsfusi.analysis.study.groups import (
    Result,
    Unit,
    equal_effects,
    fixed_effects,
    fixed_result,
    mean_of,
    random_result,
    standard_error,
)
from varsfusi.analysis.study.places import ENTITIES
from varsfusi.analysis.study.regions import read_traces, trial_courses
from varsfusi.analysis.study.runs import Run
from varsfusi.analysis.study.space import Space
from varsfusi.errors import InputError, choose
from varsfusi.io.tables import MISSING, column_key, read_table

_SEPARATE = ("task", *ENTITIES, "place", "condition")
"""Runs that differ in these are never pooled."""


class Record(NamedTuple):
    """One condition of one run."""

    traits: dict[str, str]
    load: Callable[[], Unit]
    space: Space
    is_derived: bool = False
    """Whether it is a contrast or a regressor, and not a type of trial."""


def read_participants(root: Path, column: str) -> dict[str, dict[str, str]]:
    """A column of participants.tsv by subject label; empty for what a run's name or events say."""
    if column in ("task", *ENTITIES, "condition", "ses", "run"):
        return {}
    table = read_table(
        root / "participants.tsv", lambda cells: "participant_id" in map(column_key, cells), "participant_id"
    )
    keys = table.column_keys
    choose("column of participants.tsv for group.by", column_key(column), *keys)
    rows = zip(*(table.texts(keys.index(key)) for key in ("participant_id", column_key(column))), strict=True)
    groups: dict[str, str] = {}
    for name, value in rows:
        if value.casefold() in MISSING[:2]:
            continue
        if (first := groups.setdefault(name.removeprefix("sub-"), value)) != value:
            raise InputError(
                f"gives {name!r} both {first!r} and {value!r} for {column}", "Keep one row.", table.path
            )
    table.require_one_spelling(groups.values(), "groups")
    return {subject: {column: value} for subject, value in groups.items()}


def run_traits(run: Run, place: int, participants: dict[str, dict[str, str]]) -> dict[str, str]:
    """`place` tells the run's space from others whose runs are named alike."""
    return {
        **participants.get(run.entities["sub"], {}),
        **run.entities,
        "name": run.name,
        "place": str(place),
    }


def run_course(run: Run, name: str, regions: list[str], lags_s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(regions, lags): the mean over trials and its error. A contrast has the same sum of its conditions' courses."""
    summary = run.summary()
    traces = read_traces(run.path("regions.npz")).reindex(columns=regions)
    course, variance = np.zeros((2, len(regions), len(lags_s)))
    for term, weight in summary["weights"][name].items():
        onsets_s = [
            trial["onset"] for trial in summary["trials"] if trial["accepted"] and trial["trial_type"] == term
        ]
        of_trials = trial_courses(
            traces, np.array(onsets_s), lags_s
        )  # none, and so NaN, for a term without events
        course += weight * mean_of(of_trials)
        variance += (weight * standard_error(of_trials)) ** 2
    return course, np.sqrt(variance)


def list_records(
    runs: list[Run], space: Space, place: int, lags_s: np.ndarray, participants: dict[str, dict[str, str]]
) -> list[Record]:
    """The records of the runs that `space` holds."""

    def load(run: Run, name: str) -> Unit:
        summary = run.summary()
        effect, variance = run.estimates(f"space-template_contrast-{summary['contrasts'][name]}")
        courses = run_course(run, name, space.atlas.names, lags_s)
        return Unit(effect.values, variance.values, summary["freedoms"][name], *courses)

    records = []
    for run in filter(space.holds, runs):
        summary = run.summary()
        trial_types = {trial["trial_type"] for trial in summary["trials"]}
        for name in summary["contrasts"]:
            traits = run_traits(run, place, participants) | {"condition": name}
            records.append(Record(traits, partial(load, run, name), space, name not in trial_types))
    return records


def _families(records: list[Record], keys: list[str]) -> dict[str, list[Record]]:
    """By title, which names the condition and whatever else varies."""
    shown = [
        key for key in keys if key == "condition" or len({record.traits.get(key) for record in records}) > 1
    ]
    families = defaultdict(list)
    for record in records:
        parts = [
            record.traits.get(key, "") if key == "condition" else f"{key} {record.traits.get(key)}"
            for key in shown
        ]
        families[", ".join(parts)].append(record)
    return families


def _by(records: list[Record], key: str) -> dict[str, list[Record]]:
    members = defaultdict(list)
    for record in records:
        members[record.traits.get(key, "")].append(record)
    return members


def _pooled(records: list[Record]) -> Unit:
    """Level by level: a session's runs by their precision, and then the sessions alike."""
    sessions = [
        fixed_effects(record.load() for record in members) for members in _by(records, "ses").values()
    ]
    return sessions[0] if len(sessions) == 1 else equal_effects(sessions)


def _units(records: list[Record], key: str) -> dict[str, Unit]:
    return {name: _pooled(members) for name, members in _by(records, key).items()}


def _unit_key(records: list[Record], compared: str | None = None) -> tuple[str, str]:
    """The highest level with several members. Below subjects, a result speaks of that subject or session alone."""
    for key, kind in (("sub", "subject"), ("ses", "session")):
        if key != compared and len(_by(records, key)) > 1:
            return key, kind
    return "name", "run"


def one_sample_results(records: list[Record], settings: Group) -> Iterator[tuple[Result, Space]]:
    for title, family in _families(records, list(_SEPARATE)).items():
        key, kind = _unit_key(family)
        units = list(_units(family, key).values())
        results = [fixed_result(title, units, settings, kind)]
        if len(units) > 1:
            results.append(random_result(title, "onesample", units, [], settings, kind))
        for result in results:
            yield replace(result, conditions=(family[0].traits["condition"],)), family[0].space


def compared_results(records: list[Record], settings: Group) -> Iterator[tuple[Result, Space]]:
    by = settings.by
    test = settings.test.replace("_", "")
    values = sorted({record.traits[by] for record in records if by in record.traits})
    plain = sorted({record.traits[by] for record in records if by in record.traits and not record.is_derived})
    if len(pair := settings.compare or (plain if by == "condition" else values)) != 2 or not set(pair) <= set(
        values
    ):
        raise InputError(
            f"a {settings.test} test compares two values of {by}, found {values}", "Set group.compare."
        )
    for title, family in _families(records, [key for key in _SEPARATE if key != by]).items():
        key, kind = _unit_key(family, by)
        first, second = (
            _units([item for item in family if item.traits.get(by) == value], key) for value in pair
        )
        both = [name for name in first if name in second]
        if test == "paired":
            first = {name: first[name] for name in both}
            second = {name: second[name] for name in both}
        elif both:
            raise InputError(
                f"the {kind} {both[0]} is in both groups", "Set group.test to paired, or check group.by."
            )
        if min(len(first), len(second)) < 2:
            raise InputError(
                f"a {settings.test} test by {by} needs two {kind}s on each side, found {len(first)} and {len(second)}"
            )
        name = ": ".join(filter(None, [title, f"{pair[0]} minus {pair[1]}"]))
        result = random_result(name, test, list(first.values()), list(second.values()), settings, kind)
        conditions = tuple(pair) if by == "condition" else (family[0].traits["condition"],)
        yield replace(result, conditions=conditions), family[0].space
