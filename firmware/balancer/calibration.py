"""Gain and offset for each channel: ADC codes in, millivolts out."""

from array import array

from balancer.native import const, micropython, ptr32

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from balancer.store import Store

UNITY_PPM = const(1_000_000)
MAX_GAIN_ERROR_PPM = const(50_000)  # more than this is a wrong resistor or a typing error
MAX_OFFSET_MV = const(500)


class Calibration:
    def __init__(self, nominal_nv: "list[int]", store: "Store") -> None:
        """`nominal_nv` is what one code stands for on each channel, by design."""
        self.nominal_nv = nominal_nv
        self._store = store
        self._count = len(nominal_nv)
        self._factors = array("i", [self._count] + [0, 0] * self._count)  # then gain and biased offset
        record = store.load("calibration")
        if not record or record["nominal_nv"] != nominal_nv:  # made for other dividers
            record = self.checked([UNITY_PPM] * self._count, [0] * self._count, None)
        self._use(record)

    def checked(self, gain_ppm: "Any", offset_mv: "Any", point: "Any") -> "dict[str, Any]":
        """`point` is the host's last measurement, kept for a later two-point fit."""
        for name, values, centre, reach in (
            ("gain_ppm", gain_ppm, UNITY_PPM, MAX_GAIN_ERROR_PPM),
            ("offset_mv", offset_mv, 0, MAX_OFFSET_MV),
        ):
            if not isinstance(values, list) or len(values) != self._count:
                raise ValueError(f"{name} needs {self._count} values")
            for channel, value in enumerate(values):
                if not isinstance(value, int) or abs(value - centre) > reach:
                    raise ValueError(f"{name} of channel {channel + 1} must lie within {reach} of {centre}")
        return {"nominal_nv": self.nominal_nv, "gain_ppm": gain_ppm, "offset_mv": offset_mv, "point": point}

    def save(self, record: "dict[str, Any]") -> None:
        self._store.save("calibration", record)
        self._use(record)

    def _use(self, record: "dict[str, Any]") -> None:
        self.record = record
        for channel, nominal_nv in enumerate(self.nominal_nv):
            self._factors[2 * channel + 1] = (nominal_nv * record["gain_ppm"][channel] << 20) // 10**12
            self._factors[2 * channel + 2] = record["offset_mv"][channel] + MAX_OFFSET_MV

    @micropython.viper
    def apply(self, codes: ptr32, result_mv: ptr32) -> object:
        factors = ptr32(self._factors)
        for channel in range(factors[0]):
            code, gain_q20 = codes[channel], factors[2 * channel + 1]
            # In two halves, so that the product stays within 30 bits.
            value_q10 = code * (gain_q20 >> 10) + (code * (gain_q20 & 1023) >> 10)
            value_mv = ((value_q10 + 512) >> 10) + factors[2 * channel + 2] - MAX_OFFSET_MV
            result_mv[channel] = value_mv if value_mv > 0 else 0
