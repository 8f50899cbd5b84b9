"""A logic trace as a picture."""

from io import BytesIO

from evencell.waveforms.draw import format_time, time_unit
from evencell.waveforms.logic import LogicTrace

_HEIGHT = 0.62  # of a high level, in rows


def plot_png(trace: LogicTrace) -> bytes:
    # Imported here because it is an extra, and slow. A bare Figure needs no display.
    from matplotlib.figure import Figure

    rows = len(trace.channels)
    figure = Figure(figsize=(14, 1.2 + 0.55 * rows), dpi=140, layout="constrained")
    axes = figure.subplots()
    unit, unit_ns = time_unit(trace.duration_ns / 10)
    points = (*trace.changes, (trace.duration_ns, trace.changes[-1][1]))
    times = [time_ns / unit_ns for time_ns, _ in points]
    for channel in range(rows):
        levels = [-channel + _HEIGHT * (bits >> channel & 1) for _, bits in points]
        colour = f"C{channel % 10}"
        axes.fill_between(times, -channel, levels, step="post", color=colour, alpha=0.18, linewidth=0)
        axes.step(times, levels, where="post", color=colour, linewidth=1)
    axes.set_yticks([_HEIGHT / 2 - row for row in range(rows)], trace.channels, parse_math=False)
    axes.set_xlim(0, times[-1] or 1)
    axes.set_ylim(0.7 - rows, _HEIGHT + 0.3)
    axes.set_xlabel(f"Time ({unit})")
    axes.set_title(
        f"{format_time(trace.duration_ns)} at {format_time(trace.resolution_ns)} resolution", loc="left"
    )
    axes.tick_params(axis="y", length=0)
    axes.grid(axis="x", alpha=0.3)
    axes.spines[["top", "right", "left"]].set_visible(False)
    picture = BytesIO()
    figure.savefig(picture, format="png")
    return picture.getvalue()
