"""The dual-cell link's steady state without losses, in whole numbers.

Times are in clocks. The phase is measured between the centres of the two bridges' pulses, so it is
d + theta/2. With h = |theta|/2, power is odd in the phase and the same whichever cell is higher:

    P = Vx (V1 + V2) / (2 L T) * area
    area = phase (T - 4 h)                up to phase = h
    area = phase (T - 2 phase) - 2 h^2    beyond it, which is the paper's (7) with theta' = theta/T

A flux is in millivolt-clocks, and stands for the current that it drives through L. The swing is the
flux at the primary's edges with no phase and no theta: T/4 * (2 V1 V2 / (V1 + V2) - Vx).
"""

from balancer.native import micropython


@micropython.viper
def phase_for(area: int, half_theta: int, period: int) -> int:
    """The nearest whole phase, or T/4 if none gives that much."""
    slope = period - 4 * half_theta
    if area <= half_theta * slope:
        return (2 * area + slope) // (2 * slope)
    target = 2 * (area + 2 * half_theta * half_theta)
    phase = 0
    bit = 1024
    while bit:
        trial = phase + bit
        if 4 * trial <= period and (2 * trial - 1) * (period - 2 * trial + 1) <= target:
            phase = trial
        bit >>= 1
    return phase


@micropython.viper
def zvs_margin(own_mv: int, other_mv: int, vx_mv: int, swing: int, own_lag: int, other_lag: int) -> int:
    """The greatest offset, as a flux, that a cell can carry while every switch turns on at zero voltage.

    The lags are the secondary's, where that cell's switch turns on and where the other's does. The
    offset must not reverse the current at its own turn-on, nor at the secondary's opposite edge.
    """
    primary = swing + vx_mv * (own_lag if own_lag > 0 else 0 - own_lag)
    secondary = (other_mv * other_lag if other_lag > 0 else 0 - own_mv * other_lag) - swing
    return primary if primary < secondary else secondary
