"""The transformer flux that a master's gate edges make."""

from evencell.hil.master import pulses_ns


def flux_offsets_ns(changes, port):
    """The middle of the flux's swing in each pulse, against that in the first, as time at the port's voltage."""
    middles, flux_ns, last_fall_ns = [], 0, None
    for rise_ns, fall_ns in pulses_ns(changes, port):
        flux_ns -= 0 if last_fall_ns is None else rise_ns - last_fall_ns
        middles.append(flux_ns + (fall_ns - rise_ns) / 2)
        flux_ns, last_fall_ns = flux_ns + fall_ns - rise_ns, fall_ns
    return [middle - middles[0] for middle in middles]
