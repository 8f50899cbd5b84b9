"""State of charge, with a bound on its error, for each cell.

Charge is counted on every tick, and the bound grows with it. Once a second the cell model turns the mean
voltage into a range of open-circuit voltages, and the OCV table turns that into a range of charge. The estimate
and its bound move towards that range only while it is the narrower one. A model's error is much the same from
one second to the next, so repeating a reading never makes the bound narrower than the reading. On a flat
plateau the range is wide, and the voltage is ignored.
"""

from array import array

from balancer.native import const, micropython, ptr32

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

UNKNOWN = const(0xFFFF)
LONGEST_STEP_MS = const(200)  # with MOST_PACK_MA, this keeps a window's charge within 30 bits
MOST_PACK_MA = const(400_000)

_FULL_PPM = const(1_000_000)
_LEAST_BOUND_PPM = const(5000)
_NEARLY_EMPTY_PPM = const(250_000)
_WINDOW_MS = const(1000)
_FIRST_WINDOW_MS = const(60)
_STAGGER_MS = const(20)  # so that a tick corrects one cell at most
_MOST_HISTORY_UV = const(500_000)
_PULL = const(16)  # windows: the time constant of a correction
_CONTRADICTIONS = const(5)  # in a row, after which the bound was wrong
_BIAS = const(0x20000000)
_SIGN = const(0x800000)
_SIGNED = const(0xFFFFFF)

# Indices into the model.
_CELLS = const(0)
_POINTS = const(1)
_OHMIC_UOHM = const(2)
_RELAXATION_UOHM = const(3)
_RELAXATION_MS = const(4)
_MOST_MODELLED_MA = const(5)
_VOLTAGE_ERROR_UV = const(6)
_RESISTANCE_ERROR_PCT = const(7)
_COUNT_ERROR_PCT = const(8)
_CURRENT_ERROR_MA = const(9)
_UNKNOWN_ABOVE_PPM = const(10)
_ACCEPTANCE_PERMILLE = const(11)
_TABLE = const(12)  # pairs of charge in 0.01 % and voltage in 0.1 mV

# Indices into one cell's state.
_SOC_PPM = const(0)
_BOUND_PPM = const(1)
_UC_PER_PPM = const(2)
_LEFT_OVER_UC = const(3)
_RELAXATION_UV = const(4)  # biased
_HISTORY_UV = const(5)  # the relaxation that may be left from a current that was not measured
_DUE_MS = const(6)
_ELAPSED_MS = const(7)  # this and the next three are of the window
_CHARGE_UC = const(8)  # biased
_MV_MS = const(9)
_BLIND = const(10)
_STRIKES = const(11)
_STRIDE = const(12)


@micropython.viper
def _charge_ppm(model: ptr32, ocv_uv: int) -> int:
    ocv = ocv_uv // 100
    if ocv < model[_TABLE + 1]:
        return 0
    for point in range(1, model[_POINTS]):
        at = _TABLE + 2 * point
        if ocv < model[at + 1]:
            rise_bp = (model[at] - model[at - 2]) * (ocv - model[at - 1]) // (model[at + 1] - model[at - 1])
            return 100 * (model[at - 2] + rise_bp)
    return _FULL_PPM


class Estimator:
    def __init__(self, soc: "dict[str, Any]", soc_bp: "array[int]", bound_bp: "array[int]") -> None:
        """`soc` is the profile's section as flashed. The results go into the two arrays, in 0.01 %."""
        self._capacity_mah = soc["capacity_mah"]
        ohmic, relaxation = soc["ohmic_uohm"], soc["relaxation_uohm"]
        model = [len(self._capacity_mah), len(soc["ocv"]), ohmic, relaxation, 1000 * soc["relaxation_s"]]
        model += [1_000_000_000 // max(ohmic, relaxation, 1), 1000 * soc["voltage_error_mv"]]
        model += [soc["resistance_error_pct"], soc["count_error_pct"], soc["current_error_ma"]]
        model += [10_000 * soc["unknown_above_pct"], soc["acceptance_permille"]]
        self._model = array("i", model + [number for point in soc["ocv"] for number in point])
        self._state = state = array("i", [0] * (_STRIDE * len(self._capacity_mah)))
        # Before a reboot, the cell may have carried as much as 1 C.
        self._history_uv = array(
            "i", [min(mah * relaxation // 1000, _MOST_HISTORY_UV) for mah in self._capacity_mah]
        )
        for cell, mah in enumerate(self._capacity_mah):
            state[_STRIDE * cell + _UC_PER_PPM] = (36 * mah + 5) // 10
        self._hot = (self._model, state, soc_bp, bound_bp, self._correct)
        self.restart()

    def restart(self) -> None:
        """An unknown current has flowed."""
        for cell in range(len(self._history_uv)):
            self._state[_STRIDE * cell + _RELAXATION_UV] = _BIAS
            self._state[_STRIDE * cell + _HISTORY_UV] = self._history_uv[cell]
        self.forget()

    @micropython.viper
    def forget(self) -> object:
        """The cells may be other ones from now on."""
        model, state_array, soc_bp, bound_bp, _ = self._hot
        state = ptr32(state_array)
        for cell in range(ptr32(model)[_CELLS]):
            at = _STRIDE * cell
            state[at + _SOC_PPM] = _FULL_PPM >> 1
            state[at + _BOUND_PPM] = _FULL_PPM
            state[at + _CHARGE_UC] = _BIAS
            state[at + _DUE_MS] = _FIRST_WINDOW_MS + _STAGGER_MS * cell
            state[at + _ELAPSED_MS] = state[at + _MV_MS] = state[at + _BLIND] = state[at + _STRIKES] = 0
            ptr32(soc_bp)[cell] = UNKNOWN
            ptr32(bound_bp)[cell] = _FULL_PPM // 100

    def doubt(self, current_ma: int, elapsed_ms: int) -> None:
        """This much more may have flowed through every cell than update() is told, either way."""
        model, state, _, bound_bp, _ = self._hot
        charge_uc = current_ma * min(elapsed_ms, LONGEST_STEP_MS)
        relaxing_ma = min(charge_uc // model[_RELAXATION_MS] + 1, model[_MOST_MODELLED_MA])
        relaxation_uv = relaxing_ma * model[_RELAXATION_UOHM] // 1000
        for cell in range(model[_CELLS]):
            at = _STRIDE * cell
            bound_ppm = min(state[at + _BOUND_PPM] + charge_uc // state[at + _UC_PER_PPM] + 1, _FULL_PPM)
            state[at + _BOUND_PPM], bound_bp[cell] = bound_ppm, (bound_ppm + 99) // 100
            state[at + _HISTORY_UV] = min(state[at + _HISTORY_UV] + relaxation_uv, _MOST_HISTORY_UV)
            state[at + _BLIND] = 1  # the drop across the cell's resistance is unknown too

    def assume(self, cell: int, soc_bp: int, bound_bp: int) -> None:
        """For studies: start from this belief."""
        at = _STRIDE * cell
        self._state[at + _SOC_PPM], self._state[at + _BOUND_PPM] = 100 * soc_bp, 100 * bound_bp

    def best_guess_bp(self, cell: int) -> int:
        """Even while it counts as unknown."""
        return self._state[_STRIDE * cell + _SOC_PPM] // 100

    @micropython.viper
    def update(self, cell_mv: ptr32, cell_ma: ptr32, elapsed_ms: int) -> object:
        """The currents are means over the elapsed time. A voltage of 0 is no reading."""
        model_array, state_array, soc_array, bound_array, correct = self._hot
        model, state = ptr32(model_array), ptr32(state_array)
        soc_bp, bound_bp = ptr32(soc_array), ptr32(bound_array)
        if elapsed_ms > LONGEST_STEP_MS:
            elapsed_ms = LONGEST_STEP_MS
        at = 0
        for cell in range(model[_CELLS]):
            current_ma = ((cell_ma[cell] + _SIGN) & _SIGNED) - _SIGN
            state[at + _CHARGE_UC] = state[at + _CHARGE_UC] + current_ma * elapsed_ms
            if current_ma < 0:
                current_ma = current_ma * model[_ACCEPTANCE_PERMILLE] // 1000
            charge_uc = state[at + _LEFT_OVER_UC] + current_ma * elapsed_ms
            taken_ppm = charge_uc // state[at + _UC_PER_PPM]
            state[at + _LEFT_OVER_UC] = charge_uc - taken_ppm * state[at + _UC_PER_PPM]
            soc_ppm = state[at + _SOC_PPM] - taken_ppm
            state[at + _SOC_PPM] = 0 if soc_ppm < 0 else soc_ppm if soc_ppm < _FULL_PPM else _FULL_PPM

            if not cell_mv[cell]:
                state[at + _BLIND] = 1
            state[at + _MV_MS] = state[at + _MV_MS] + cell_mv[cell] * elapsed_ms
            state[at + _ELAPSED_MS] = state[at + _ELAPSED_MS] + elapsed_ms
            if state[at + _ELAPSED_MS] >= state[at + _DUE_MS]:
                correct(model_array, state_array, at)
                bound_bp[cell] = (state[at + _BOUND_PPM] + 99) // 100
            known = state[at + _BOUND_PPM] <= model[_UNKNOWN_ABOVE_PPM]
            soc_bp[cell] = state[at + _SOC_PPM] // 100 if known else UNKNOWN
            at += _STRIDE

    @micropython.viper
    def _correct(self, model: ptr32, state: ptr32, at: int) -> object:
        window_ms, charge_uc = state[at + _ELAPSED_MS], state[at + _CHARGE_UC] - _BIAS
        mean_uv, blind = 100 * (10 * state[at + _MV_MS] // window_ms), state[at + _BLIND]
        state[at + _ELAPSED_MS] = state[at + _MV_MS] = state[at + _BLIND] = 0
        state[at + _CHARGE_UC] = _BIAS
        state[at + _DUE_MS] = _WINDOW_MS

        taken_ppm = charge_uc // state[at + _UC_PER_PPM]
        bound_ppm = state[at + _BOUND_PPM] + 1
        bound_ppm += (taken_ppm if taken_ppm > 0 else 0 - taken_ppm) * model[_COUNT_ERROR_PCT] // 100
        bound_ppm += model[_CURRENT_ERROR_MA] * window_ms // state[at + _UC_PER_PPM]

        mean_ma, most_ma = charge_uc // window_ms, model[_MOST_MODELLED_MA]
        if mean_ma > most_ma or mean_ma + most_ma < 0:  # the model would drop more than a volt
            mean_ma = 0
            blind = 1
        ohmic_uv = mean_ma * model[_OHMIC_UOHM] // 1000
        relaxation_uv = state[at + _RELAXATION_UV] - _BIAS
        lag = (model[_RELAXATION_MS] + (window_ms >> 1)) >> 2
        moved_uv = ((mean_ma * model[_RELAXATION_UOHM] // 1000 - relaxation_uv) >> 2) * window_ms // lag
        state[at + _RELAXATION_UV] = relaxation_uv + moved_uv + _BIAS
        relaxation_uv += moved_uv >> 1
        history_uv = state[at + _HISTORY_UV]
        state[at + _HISTORY_UV] = history_uv - (history_uv >> 2) * window_ms // lag

        if not blind:
            ocv_uv = mean_uv + ohmic_uv + relaxation_uv
            drop_uv = ohmic_uv if ohmic_uv > 0 else 0 - ohmic_uv
            drop_uv += relaxation_uv if relaxation_uv > 0 else 0 - relaxation_uv
            doubt_uv = model[_VOLTAGE_ERROR_UV] + history_uv + drop_uv * model[_RESISTANCE_ERROR_PCT] // 100
            low_ppm = int(_charge_ppm(self._model, ocv_uv - doubt_uv))
            high_ppm = int(_charge_ppm(self._model, ocv_uv + doubt_uv))
            # Near empty, the resistance soars, so a loaded cell may be much fuller than it looks.
            if high_ppm < _NEARLY_EMPTY_PPM and drop_uv > model[_VOLTAGE_ERROR_UV]:
                high_ppm = _NEARLY_EMPTY_PPM
            reach_ppm = (high_ppm - low_ppm) >> 1
            if reach_ppm < _LEAST_BOUND_PPM:
                reach_ppm = _LEAST_BOUND_PPM
            # The mean voltage belongs to the middle of the window.
            off_ppm = ((low_ppm + high_ppm - taken_ppm) >> 1) - state[at + _SOC_PPM]
            apart_ppm = off_ppm if off_ppm > 0 else 0 - off_ppm

            state[at + _STRIKES] = state[at + _STRIKES] + 1 if apart_ppm > bound_ppm + reach_ppm else 0
            if state[at + _STRIKES] >= _CONTRADICTIONS:
                bound_ppm = apart_ppm + reach_ppm
            if reach_ppm <= bound_ppm:
                pull = 1 if bound_ppm > model[_UNKNOWN_ABOVE_PPM] else _PULL
                soc_ppm = state[at + _SOC_PPM] + off_ppm // pull
                state[at + _SOC_PPM] = 0 if soc_ppm < 0 else soc_ppm if soc_ppm < _FULL_PPM else _FULL_PPM
                bound_ppm -= (bound_ppm - reach_ppm) // pull
        state[at + _BOUND_PPM] = bound_ppm if bound_ppm < _FULL_PPM else _FULL_PPM
