"""Judge an analog signal by a band around the reference, as an oscilloscope's mask test does."""

import math
from dataclasses import replace

import numpy as np

from evencell.quantities import spell
from evencell.waveforms.align import box_means
from evencell.waveforms.capture import Channel, Floats
from evencell.waveforms.edge_fit import Shift
from evencell.waveforms.formats.shared import even_step_s
from evencell.waveforms.measure import is_noise
from evencell.waveforms.options import CompareOptions
from evencell.waveforms.pairing import Pair
from evencell.waveforms.verdicts import Band, ChannelVerdict, Difference

_MOST_POINTS = 2_000_000
_NOISE_SIGMAS = 5.5  # exceeded by one sample in 26 million
_MOST_AVERAGED = 32  # samples, against noise


def tolerance_of(pair: Pair, options: CompareOptions) -> float:
    channel, levels = pair.reference.channel, pair.reference.levels
    if options.tolerance is not None:
        return options.tolerance
    span = levels.high - levels.low
    if span == 0 or is_noise(channel):  # a steady level
        span = max(span, abs(float(channel.values.mean())))
    return options.tolerance_pct / 100 * span


def judge_band(
    pair: Pair, shift: Shift, within_s: tuple[float, float], options: CompareOptions
) -> ChannelVerdict:
    own = pair.measured.channel
    wanted = replace(pair.reference.channel, time_s=shift.apply(pair.reference.channel.time_s))
    length_s, tolerance, unit = within_s[1] - within_s[0], tolerance_of(pair, options), wanted.unit
    steps_s = [
        even_step_s(c.time_s) or min(float(np.median(np.diff(c.time_s))), length_s / 4096)
        for c in (own, wanted)
    ]
    step_s = max(*steps_s, length_s / _MOST_POINTS)
    time_s = np.linspace(*within_s, round(length_s / step_s) + 2)

    # Average until the noise is small beside the band, and widen the band by what remains.
    noise = (
        sum(_noise(c) ** 2 * each_s / step_s for c, each_s in zip((own, wanted), steps_s, strict=True)) ** 0.5
    )
    needed = (2 * _NOISE_SIGMAS * noise / tolerance) ** 2 if tolerance else 1
    width_s = max(step_s * max(min(needed, _MOST_AVERAGED, len(time_s) / 100), 1), options.smooth_ns / 1e9)
    allowance = _NOISE_SIGMAS * noise * (step_s / width_s) ** 0.5
    if len(inner_s := time_s[(time_s >= within_s[0] + width_s / 2) & (time_s <= within_s[1] - width_s / 2)]):
        time_s = inner_s
    got, expected = box_means(own, time_s, width_s), box_means(wanted, time_s, width_s)

    slack_s = step_s if options.edge_tolerance_ns is None else options.edge_tolerance_ns / 1e9
    reach = min(round(slack_s / step_s), len(time_s))
    room = tolerance + allowance + 1e-6 * float(np.abs(expected).max())
    band = Band(time_s, -_running_max(-expected, reach) - room, _running_max(expected, reach) + room)
    outside = (got < band.low) | (got > band.high)
    differences = []
    if outside.any():
        first = int(outside.argmax())
        stretch = slice(first, first + int(np.argmin(np.append(outside[first:], False))))
        worst = first + int(np.abs(got - expected)[stretch].argmax())
        message = (
            f"{pair.name} leaves the band for {spell((stretch.stop - first) * step_s, 's', 3)}, reaching"
            f" {spell(got[worst], unit)} where the reference is {spell(expected[worst], unit)} ± {spell(room, unit, 2)}"
        )
        differences.append(
            Difference(
                float(time_s[first]), pair.name, "band", message, max(stretch.stop - first, 10) * step_s
            )
        )
    rms = float(np.sqrt(np.mean((got - expected) ** 2)))
    summary = f"{spell(rms, unit, 3)} RMS from the reference, band ±{spell(room, unit, 3)}"
    summary += f" with {spell(allowance, unit, 2)} for noise" * (allowance > 0.1 * tolerance)
    summary += f", averaged over {spell(width_s, 's', 2)}" * (width_s > 1.5 * step_s)
    summary += f", {100 * outside.mean():.2g} % outside" * bool(differences)
    figures = {
        "rms_error": rms,
        "tolerance": room,
        "share_outside": float(outside.mean()),
        "scale": pair.scale,
    }
    return ChannelVerdict(
        pair.name, "band", summary, figures, differences, time_s[outside], own, wanted, band
    )


def _noise(channel: Channel) -> float:
    """The deviation of white noise, from fourth differences, in which a smooth signal all but vanishes."""
    if channel.held or len(channel.values) < 50 or not even_step_s(channel.time_s):
        return 0.0
    return float(np.median(np.abs(np.diff(channel.values[:200_000], 4)))) / 0.6745 / math.sqrt(70)


def _running_max(values: Floats, reach: int) -> Floats:
    covered = 0
    while covered < reach:
        hop = min(covered + 1, reach - covered)
        padded = np.pad(values, hop, mode="edge")
        values = np.maximum(values, np.maximum(padded[: len(values)], padded[2 * hop :]))
        covered += hop
    return values
