"""Hold a recording to the dead time of a board's profile."""

from typing import TYPE_CHECKING

import numpy as np

from evencell.quantities import spell
from evencell.waveforms.capture import Capture
from evencell.waveforms.edges import Edges, hand_overs
from evencell.waveforms.judge_edges import ROUNDING_S
from evencell.waveforms.options import CompareOptions
from evencell.waveforms.pairing import Pair, judged_by_edges
from evencell.waveforms.verdicts import Difference

if TYPE_CHECKING:
    from evencell.profiles.common import Profile


def with_dead_times(
    differences: list[Difference],
    measured: Capture,
    pairs: list[Pair],
    options: CompareOptions,
    profile: "Profile",
    notes: list[str],
) -> list[Difference]:
    """The profile's dead time holds for the whole measured recording, whatever the reference does."""
    required_s = getattr(profile.gates, "dead_time_ns", 0) / 1e9
    known = {name.casefold(): name for bridge in profile.half_bridges for name in bridge}
    sides = {
        known[c.name.casefold()]: judged_by_edges(c, options)
        for c in measured.channels
        if c.name.casefold() in known
    }
    sides |= {
        known[name]: p.measured for p in pairs if (name := p.reference.channel.name.casefold()) in known
    }
    gates = {name: side.edges for name, side in sides.items() if side.edges}
    bridges = [bridge for bridge in profile.half_bridges if set(bridge) <= set(gates)]
    resolution_s = measured.resolution_s or 0
    if profile.half_bridges and not bridges:
        notes.append(
            f"No dead time was checked, as no channels are called {' and '.join(profile.half_bridges[0])}."
        )
    elif bridges and resolution_s > required_s / 2:
        notes.append(
            f"A sample every {spell(resolution_s, 's')} is too coarse to show the profile's dead time."
        )
    broken = [
        f for bridge in bridges for f in _faults(gates, bridge, required_s, resolution_s, measured.start_s)
    ]
    # The edge that breaks the rule differs up to a dead time earlier, and the rule says it better.
    ranked = [(fault.time_s - required_s - 2 * resolution_s, fault) for fault in broken]
    ranked += [(difference.time_s, difference) for difference in differences]
    return [difference for _, difference in sorted(ranked, key=lambda item: item[0])]


def _faults(
    gates: dict[str, Edges], bridge: tuple[str, str], required_s: float, resolution_s: float, start_s: float
) -> list[Difference]:
    """The first in each direction. A dead time reads up to one sample short, so that much is allowed."""
    needs = f"the profile requires {spell(required_s, 's')}"
    found = []
    if all(gates[name].starts_high for name in bridge):
        found.append(
            Difference(
                start_s, bridge[0], "overlap", f"{' and '.join(bridge)} are on together; {needs} between"
            )
        )
    for off, on in (bridge, bridge[::-1]):
        at_s, dead_s = hand_overs(gates[off], gates[on])
        if (short := dead_s < required_s - resolution_s - ROUNDING_S).any():
            first_s = float(dead_s[short][0])
            when = f"{spell(abs(first_s), 's')} {'after' if first_s >= 0 else 'before'} {off} off"
            when = when if np.isfinite(first_s) else f"while {off} stays on"
            kind = "dead time" if first_s >= 0 else "overlap"
            found.append(Difference(float(at_s[short][0]), on, kind, f"{on} on {when}; {needs}", required_s))
    return found
