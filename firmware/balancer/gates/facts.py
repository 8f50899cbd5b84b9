"""What holds for a converter's gates on either chip."""

from balancer.native import const

DUAL_CELL_GATES = ("S1", "S2", "S36", "S45")
# Their currents are not to run unwatched for long, and the RP2040's list of tables must stay short.
DUAL_CELL_LEASE_MS = const(80)
MASTER_LEASE_MS = const(80)  # a host's command and a garbage collection can take over 40
