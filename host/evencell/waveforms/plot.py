"""Figures as PNG."""

from io import BytesIO

from evencell.quantities import spell
from evencell.waveforms.figure import COLOURS, shortened
from evencell.waveforms.figure import Figure as Content


def figure_png(content: Content) -> bytes:
    # Imported here because it is an extra, and slow. A bare Figure needs no display.
    from matplotlib.figure import Figure

    heights = [0.5 if row.scale.is_logic else 1.7 for row in content.rows]
    figure = Figure(figsize=(14, 1.2 + sum(heights)), dpi=120, layout="constrained")
    widths = [2, 1][: len(content.windows_s)]
    grid = figure.subplots(
        len(heights), len(widths), squeeze=False, sharex="col", height_ratios=heights, width_ratios=widths
    )
    for row, row_axes in zip(content.rows, grid, strict=True):
        low, high = row.limits()
        labelled = () if row.scale.is_logic else (low, high)
        for axes, window_s, width in zip(row_axes, content.windows_s, widths, strict=True):
            axes.fill(*row.band_outline(window_s), color=COLOURS["band"])
            for channel, role, thickness in (
                (row.reference, "reference", 2.4),
                (row.measured, "measured", 0.9),
            ):
                if channel:
                    axes.plot(*row.curve(channel, window_s), color=COLOURS[role], linewidth=thickness)
            if content.mark_s is not None:
                axes.axvline(content.mark_s, color=COLOURS["fault"], linestyle="--", linewidth=0.8)
            axes.set(xlim=window_s, ylim=(low - 0.1 * (high - low), high + 0.1 * (high - low)))
            axes.set_xticks(*zip(*content.ticks(window_s, 4 * width), strict=True))
            axes.set_yticks(
                labelled, [spell(value, row.scale.unit, 3) for value in labelled], parse_math=False
            )
            axes.grid(axis="x", alpha=0.3)
            axes.spines[["top", "right"]].set_visible(False)
        row_axes[0].set_ylabel(shortened(row.name, 24), rotation=0, ha="right", va="center", parse_math=False)
    key = [
        f"{hue}: {shortened(name, 50)}"
        for hue, name in zip(("blue", "orange"), content.legend.values(), strict=False)
    ]
    title = f"{shortened(content.title, 160)}\n{', '.join([*key, content.caption])}"
    figure.suptitle(title, x=0.01, ha="left", fontsize=11, parse_math=False)
    picture = BytesIO()
    figure.savefig(picture, format="png")
    return picture.getvalue()
