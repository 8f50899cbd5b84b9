"""The settings that can change on a running board, and the rules that they obey."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Container
    from typing import Any

    from balancer.store import Store

RANGES = {
    "overvoltage_mv": (100, 60000),
    "undervoltage_mv": (0, 60000),
    "overtemperature_c": (-30, 120),
    "undertemperature_c": (-35, 100),
    "wire_step_mv": (20, 60000),
    "wire_slip_mv": (1, 60000),
    "start_cell_mv": (0, 60000),
    "start_spread_mv": (2, 10000),
    "stop_spread_mv": (1, 10000),
    "run_ms": (10, 600000),
    "pause_ms": (10, 600000),
    "no_effect_s": (1, 604800),
    "autostart": (0, 1),
}
# A board has these only if its profile does.
CONVERTER_RANGES = {
    "mode": (0, 3),
    "power_mw": (0, 500_000),
    "share_offset_ma": (0, 100_000),
    "transfer_offset_ma": (100, 100_000),
    "transfer_spread_mv": (1, 10000),
    "aux_full_mv": (1000, 80000),
}
_ASCENDING = (
    ("undervoltage_mv", "overvoltage_mv"),
    ("undervoltage_mv", "start_cell_mv"),
    ("start_cell_mv", "overvoltage_mv"),
    ("undertemperature_c", "overtemperature_c"),
    ("stop_spread_mv", "start_spread_mv"),
)
# The flashed profile is the outer bound of these: +1 may only rise, -1 may only fall.
_TIGHTENS = {"overvoltage_mv": -1, "undervoltage_mv": 1, "overtemperature_c": -1, "undertemperature_c": 1}


def check(values: "dict[str, Any]", known: "Container[str]" = RANGES) -> None:
    for key, value in values.items():
        if key not in known:
            raise ValueError(f"{key} is not a setting of this converter")
        low, high = RANGES.get(key) or CONVERTER_RANGES[key]
        if not isinstance(value, int) or not low <= value <= high:
            raise ValueError(f"{key} must be a whole number from {low} to {high}")
    for low_key, high_key in _ASCENDING:
        if values[low_key] >= values[high_key]:
            raise ValueError(f"{low_key} ({values[low_key]}) must be below {high_key} ({values[high_key]})")


class Settings:
    def __init__(self, flashed: "dict[str, int]", store: "Store") -> None:
        self.flashed = flashed
        self.values = dict(flashed)
        self._store = store
        # A change made under another profile value no longer means what its author meant.
        stored = store.load("settings") or {}
        changes = {key: value for key, (value, base) in stored.items() if flashed.get(key) == base}
        try:
            self.values = self.merged(changes)
        except ValueError:
            pass

    def merged(self, changes: "dict[str, Any]") -> "dict[str, int]":
        values = dict(self.values)
        values.update(changes)
        check(values, self.flashed)
        for key, direction in _TIGHTENS.items():
            if (values[key] - self.flashed[key]) * direction < 0:
                raise ValueError(
                    f"{key} cannot go past the profile's {self.flashed[key]} without a new flash"
                )
        return values

    def save(self, values: "dict[str, int]") -> None:
        flashed = self.flashed
        self._store.save("settings", {k: (v, flashed[k]) for k, v in values.items() if v != flashed[k]})
        self.values = values
