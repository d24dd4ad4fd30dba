"""One page with every session's mean image and warnings."""

import base64
from collections import Counter
from pathlib import Path

import pandas as pd

from varsfusi.reconstruction.sessions.records import kept_file
from varsfusi.reconstruction.sessions.standing import Standing
from varsfusi.reporting.page import Page
from varsfusi.reporting.words import counted

_HEADERS = {
    "line": "line",
    "name": "run",
    "path": "IQ",
    "status": "status",
    "method": "method",
    "images": "images",
    "duration_s": "duration, s",
    "events": "events",
    "warning_count": "warnings",
}


def summary(standings: list[Standing]) -> str:
    """Such as `3 sessions: 2 done, 1 failed.`"""
    counts = Counter(standing.status for standing in standings)
    parts = [f"{count} {status}" for status, count in sorted(counts.items())]
    return f"{counted(len(standings), 'session')}: {', '.join(parts)}."


def session_table(standings: list[Standing]) -> pd.DataFrame:
    """A row for each. What a session lacks is None."""
    rows = []
    for standing in standings:
        session = standing.session
        record = standing.record
        row = dict.fromkeys(("method", "images", "duration_s", "events", "warning_count"))
        if record is not None:
            row |= record.facts | {"warning_count": len(record.warnings)}
        place = {"line": session.line, "name": session.name, "path": session.typed_path}
        rows.append(place | {"status": standing.status} | row | {"reason": standing.reason})
    return pd.DataFrame(rows, dtype=object)


def _add_session(page: Page, standing: Standing) -> None:
    session = standing.session
    record = standing.record
    page.section(session.name + (": failed" if record is None else ""))
    if record is not None and (picture := kept_file(session, ".png")).is_file():
        source = f"data:image/png;base64,{base64.b64encode(picture.read_bytes()).decode()}"
        page.markup(
            f'<img src="{source}" alt="The mean image" style="float: left; width: 400px; margin-right: 1em">'
        )
    page.markup('<div style="display: flow-root; min-width: 18em">')
    page.text(f"Line {session.line} of the table: {session.typed_path or 'no path'}")
    if record is None:
        page.warnings([standing.reason])
    else:
        for warning in record.warnings:  # one by one, so that none is folded away
            page.warnings([warning])
        page.notes([*filter(None, [standing.reason]), *record.notes])
    page.markup('</div><div style="clear: both"></div>')


def write_page(
    path: Path, table: Path, standings: list[Standing], doubts: list[str], remarks: list[str]
) -> None:
    simulated = any(standing.record.simulated for standing in standings if standing.record)
    page = Page(f"The sessions of {table.name}", simulated)
    with page.at_top():
        page.text(summary(standings))
        page.warnings(
            [f"{item.session.title} failed: {item.reason}" for item in standings if not item.record]
        )
        page.warnings(doubts)
        page.table(session_table(standings), _HEADERS)
        page.notes(remarks)
    for standing in standings:
        _add_session(page, standing)
    page.method(
        "Each picture is the mean of a run's power Doppler images, in decibels below its own brightest pixel. "
        "The JSON file beside each run has the method and every setting that made it."
    )
    page.write(path)
