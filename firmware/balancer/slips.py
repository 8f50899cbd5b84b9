"""Remembers the steps of a loose sense wire that are too small for a fault, and narrows limits and pulses by them.

A wire that slips moves the two cells beside it in opposite directions, or the top cell alone. The converter's
own current can do the same, but it takes its steps back when it stops. What that leaves is kept.
"""

from array import array

from balancer.native import const, micropython, ptr8, ptr32
from balancer.protocol import GIVES, TAKES
from balancer.readings import SURE_HIGHEST_MV, SURE_LOWEST_MV

# Indices into the state.
_CELL_COUNT = const(0)
_SLIP_MV = const(1)
_OVERVOLTAGE_MV = const(2)
_UNDERVOLTAGE_MV = const(3)
_KNOWN = const(4)  # there is a last scan
_RUNNING = const(5)  # the converter was, at the last scan
_MOVE = const(6)
_MOVES = const(7)  # since the converter last rested
_IN_DOUBT = const(8)

# Bits of _MOVE and _MOVES. A move lasts until two scans agree, so that a scan skewed by a load step is not weighed.
_MOVING = const(1)
_SWITCHED = const(2)  # the converter started or stopped in it
_LOADED = const(4)  # it was neither that nor a slip

# Each cell's numbers. The last three are stored with _BIAS added.
_LAST_MV = const(0)
_FROM_MV = const(1)  # the two ends of the move
_TO_MV = const(2)
_SLIPPED_MV = const(3)  # how much too high it may read
_KEPT_MV = const(4)  # the same, as of the last rest
_MOVED_MV = const(5)  # _SLIPPED_MV, and the steps of this run's start and stop
_NUMBERS = const(6)
_BIAS = const(0x800000)


@micropython.viper
def _find_slip(cells: ptr32, count: int, slip_mv: int) -> int:
    """The upper cell that stepped, or 0 if the move is no slip. A load moves every cell the same way."""
    largest_mv = 0
    for cell in range(count):
        step_mv = cells[_NUMBERS * cell + _TO_MV] - cells[_NUMBERS * cell + _FROM_MV]
        if step_mv > largest_mv or step_mv + largest_mv < 0:
            largest_mv = step_mv if step_mv > 0 else 0 - step_mv
    quiet_mv = largest_mv >> 2 if largest_mv > 4 * slip_mv else slip_mv
    stepped = below_mv = upper = 0
    for cell in range(count):
        step_mv = cells[_NUMBERS * cell + _TO_MV] - cells[_NUMBERS * cell + _FROM_MV]
        if step_mv > quiet_mv or step_mv + quiet_mv < 0:
            stepped += 1
            alike_mv = below_mv if step_mv > 0 else 0 - below_mv
            alone = stepped == 1 and cell + 1 == count and 4 * alike_mv < largest_mv
            upper = cell if alone or (stepped == 2 and alike_mv + quiet_mv < 0) else 0
        below_mv = step_mv
    return upper


class Slips:
    def __init__(self, cell_mv: "array[int]", summary: "array[int]") -> None:
        self._state = array("i", [len(cell_mv)] + [0] * _IN_DOUBT)
        self._cells = array("i", [0] * _NUMBERS * len(cell_mv))
        self._hot = (cell_mv, self._state, self._cells)
        self._summary = summary

    def configure(self, settings: "dict[str, int]") -> None:
        self._state[_SLIP_MV] = settings["wire_slip_mv"]
        self._state[_OVERVOLTAGE_MV] = settings["overvoltage_mv"]
        self._state[_UNDERVOLTAGE_MV] = settings["undervoltage_mv"]

    def forget(self) -> None:
        self._state[_KNOWN] = 0

    @micropython.viper
    def watch(self, converter: object) -> int:
        """The cell below a wire whose slip may hide that a cell is past a limit, or 0."""
        cell_array, state_array, number_array = self._hot
        cell_mv, state, cells = ptr32(cell_array), ptr32(state_array), ptr32(number_array)
        if not state[_KNOWN]:
            self._begin()
        slip_mv, move = state[_SLIP_MV], state[_MOVE]
        moving = at = 0
        for cell in range(state[_CELL_COUNT]):
            last_mv = cells[at]
            cells[at] = now_mv = cell_mv[cell]
            cells[at + (_TO_MV if move else _FROM_MV)] = last_mv
            if now_mv > last_mv + slip_mv or last_mv > now_mv + slip_mv:
                moving = _MOVING
            at += _NUMBERS
        running = int(converter.running)  # type: ignore[attr-defined]
        if moving:
            state[_MOVE] = move | _MOVING | (_SWITCHED if running != state[_RUNNING] else 0)
        elif move:
            self._weigh(converter.flow)  # type: ignore[attr-defined]
        if state[_MOVES] and not (moving | running):
            if state[_IN_DOUBT]:
                self._keep()
            state[_MOVES] = 0
        state[_RUNNING] = running
        if moving | state[_IN_DOUBT]:
            summary, at = ptr32(self._summary), 0
            for _ in range(state[_CELL_COUNT]):
                # A move may yet prove to be a slip, so _FROM_MV counts too.
                for index in range(_LAST_MV, _TO_MV if moving else _FROM_MV):
                    true_mv = cells[at + index] + _BIAS - cells[at + _SLIPPED_MV]
                    if true_mv < summary[int(SURE_LOWEST_MV)]:
                        summary[int(SURE_LOWEST_MV)] = true_mv if true_mv > 0 else 0
                    elif true_mv > summary[int(SURE_HIGHEST_MV)]:
                        summary[int(SURE_HIGHEST_MV)] = true_mv
                at += _NUMBERS
        if state[_IN_DOUBT]:
            return int(self._find_hidden(converter.flow))  # type: ignore[attr-defined]
        return 0

    def _begin(self) -> None:
        cell_mv, state, cells = self._hot
        state[_KNOWN] = 1
        state[_MOVE] = state[_MOVES] = state[_IN_DOUBT] = 0
        for cell in range(state[_CELL_COUNT]):
            at = _NUMBERS * cell
            cells[at + _LAST_MV] = cell_mv[cell]
            cells[at + _SLIPPED_MV] = cells[at + _KEPT_MV] = _BIAS

    @micropython.viper
    def _weigh(self, flow: ptr8) -> object:
        _, state_array, number_array = self._hot
        state, cells = ptr32(state_array), ptr32(number_array)
        move = state[_MOVE]
        upper = int(_find_slip(number_array, state[_CELL_COUNT], state[_SLIP_MV]))
        if move & _SWITCHED:
            # The converter is the likelier cause, but a start cannot lift a cell that gives, nor the reverse.
            rose = cells[_NUMBERS * upper + _TO_MV] > cells[_NUMBERS * upper + _FROM_MV]
            contrary = flow[upper] & 3 == (int(GIVES) if rose else int(TAKES))
            if not (state[_RUNNING] and contrary and state[_CELL_COUNT] > 2):  # a third shows a load step
                upper = 0
        elif not upper:
            move = _LOADED
        earlier = state[_MOVES]
        state[_MOVE] = 0
        state[_MOVES] = earlier | move
        for cell in range(state[_CELL_COUNT]):
            at = _NUMBERS * cell
            step_mv = 0 if move == _LOADED else cells[at + _TO_MV] - cells[at + _FROM_MV]
            cells[at + _MOVED_MV] = cells[at + (_MOVED_MV if earlier else _KEPT_MV)] + step_mv
            if upper:
                cells[at + _SLIPPED_MV] = cells[at + _SLIPPED_MV] + step_mv
                state[_IN_DOUBT] = 1

    def _keep(self) -> None:
        """Of the slips since the last rest, as much as the converter has not taken back.

        This is rare and the gates are off, so it is bytecode, which takes far less heap.
        """
        _, state, cells = self._hot
        slip_mv, moves = state[_SLIP_MV], state[_MOVES]
        state[_IN_DOUBT] = 0
        for cell in range(state[_CELL_COUNT]):
            at = _NUMBERS * cell
            sign = 1 if cells[at + _SLIPPED_MV] > cells[at + _KEPT_MV] else -1
            kept_mv = sign * (cells[at + _KEPT_MV] - _BIAS)
            slipped_mv = sign * (cells[at + _SLIPPED_MV] - cells[at + _KEPT_MV])
            moved_mv = sign * (cells[at + _MOVED_MV] - cells[at + _KEPT_MV])
            left_mv = slipped_mv if slipped_mv < moved_mv else moved_mv
            # A changing load spoils the steps of the start and the stop, and then nothing can be told.
            if left_mv > slip_mv and not (moves & _SWITCHED and moves & _LOADED):
                # What the converter leaves by mistake comes again with each run, so it must not add up.
                if moves & _SWITCHED and kept_mv > 0:
                    left_mv = left_mv - kept_mv if left_mv > kept_mv else 0
                kept_mv += left_mv
            if kept_mv > slip_mv or kept_mv + slip_mv < 0:
                state[_IN_DOUBT] = 1
            else:
                kept_mv = 0
            cells[at + _SLIPPED_MV] = cells[at + _KEPT_MV] = _BIAS + sign * kept_mv

    @micropython.viper
    def _find_hidden(self, flow: ptr8) -> int:
        _, state_array, number_array = self._hot
        state, cells = ptr32(state_array), ptr32(number_array)
        if state[_MOVE] & _SWITCHED and not state[_RUNNING]:
            return 0  # the stop has not been weighed yet
        slip_mv, below_mv = state[_SLIP_MV], 0
        for cell in range(state[_CELL_COUNT]):
            at = _NUMBERS * cell
            error_mv = cells[at + _SLIPPED_MV] - _BIAS
            true_mv = cells[at + _LAST_MV] - error_mv  # to within a slip, as the cell moved during the step
            way = (flow[cell] & 3) * state[_RUNNING]  # the converter may lead a cell away from its limit
            if error_mv > slip_mv and way != int(TAKES):
                if state[_UNDERVOLTAGE_MV] and true_mv < state[_UNDERVOLTAGE_MV] + slip_mv:
                    return cell if below_mv + slip_mv < 0 else cell + 1
            elif error_mv + slip_mv < 0 and way != int(GIVES) and true_mv + slip_mv > state[_OVERVOLTAGE_MV]:
                return cell if below_mv > slip_mv else cell + 1
            below_mv = error_mv
        return 0
