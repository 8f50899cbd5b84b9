"""A recording's findings as one HTML page, with no scripts and nothing to fetch."""

from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import jinja2
from markupsafe import Markup

from balancer import VERSION
from evencell.recording import charts
from evencell.recording.findings import Findings
from evencell.recording.reader import Reader
from evencell.text import printable

_MOST_TOLD_APART = 8  # cells by colour; with more, only the weakest stands out
_MOST_POINTS = 12_000  # for each chart


def headlines(found: Findings) -> list[str]:
    faults = found.event_counts.get("fault", 0)
    about_faults = f"{faults or 'No'} fault{'' if faults == 1 else 's'}."
    if not found.cells:
        return ["The sensors gave no reading.", about_faults]
    spread = f"The spread went from {found.initial_spread_mv} to {found.final_spread_mv} mV"
    if found.converged_after_s:
        spread += f", and reached {found.stop_spread_mv} mV after {_duration(found.converged_after_s)}"
    weakest = (
        f"Cell {found.weakest_cell} is the weakest." if found.weakest_cell else "No cell stands out as weak."
    )
    return [spread + ".", weakest, about_faults]


def render_report(recording: Reader, findings: list[Findings]) -> str:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: (
            printable(value) if isinstance(value, str) and not isinstance(value, Markup) else value
        ),
    )
    environment.filters |= {"duration": _duration, "utc": _utc}
    return environment.get_template("report.html").render(
        title=recording.path.name,
        version=VERSION,
        size=(charts.WIDTH, charts.HEIGHT),
        boards=[_section(recording, found) for found in findings],
    )


def _section(recording: Reader, found: Findings) -> dict[str, Any]:
    about = next(recording.blocks(found.serial, found.start_utc_s)).description
    buckets = min(500, _MOST_POINTS // max(about.cell_count, 1))
    envelope = recording.envelope(found.serial, found.start_utc_s, found.end_utc_s, buckets)
    marks = [(e.utc_s, e.kind) for e in found.faults + found.events if e.kind in ("fault", "reboot")]
    levels = {
        f"{word} {about.settings[key]} mV": float(about.settings[key])
        for word in ("start", "stop")
        if (key := f"{word}_spread_mv") in about.settings
    }
    cells = [f"cell{cell.cell}_v" for cell in found.cells]
    return {
        "found": found,
        "about": about,
        "headlines": headlines(found),
        "is_colourful": len(cells) <= _MOST_TOLD_APART,
        "cells": charts.make_chart(envelope, cells, "V", 1, {}, marks) if cells else None,
        "spread": charts.make_chart(envelope, ["spread_v"], "mV", 1000, levels, marks),
        "temperature": charts.make_chart(envelope, ["temperature_c"], "°C", 1, {}, marks),
    }


def _duration(time_s: float) -> str:
    for unit, size_s in (("d", 86400), ("h", 3600), ("min", 60)):
        if time_s >= 2 * size_s:
            return f"{time_s / size_s:.1f} {unit}"
    return f"{time_s:.1f} s"


def _utc(utc_s: float) -> str:
    return f"{datetime.fromtimestamp(utc_s, UTC):%Y-%m-%d %H:%M:%S}"
