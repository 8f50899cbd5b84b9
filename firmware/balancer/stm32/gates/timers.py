"""Runs gates from TIM1 and TIM8, for only as long as the CPU keeps asking.

TIM2 is the lease. It counts switching cycles, which channel 4 of the first gate timer marks, and
renew() sets it back to zero. Its update event is the gate timers' trigger, on which they start
counting and commutate: the output modes and enables that were preloaded take effect. start() preloads
"on" and makes that event itself, so all the gates start on one clock. It then preloads "off", which
TIM2's overflow applies at the end of a cycle with no help from the CPU.

The fault loop is on the break inputs, which clear MOE without a clock. Only start() sets it again.
"""

from array import array

from machine import Pin, disable_irq, enable_irq, mem32

from balancer.gates.timing import LEASE_MS
from balancer.hardware import connect_to_timer
from balancer.native import const, micropython
from balancer.stm32.clocks import CLOCK_HZ, STOP_LEAD_CLOCKS, dead_time
from balancer.stm32.registers import (
    ARR,
    BDTR,
    CCER,
    CCMR1,
    CCMR2,
    CCR1,
    CCR4,
    CNT,
    CR1,
    CR2,
    DMAR,
    EGR,
    RCC_APB1ENR,
    RCC_APB1ENR_TIM2EN,
    RCC_APB1RSTR,
    RCC_APB2ENR,
    RCC_APB2ENR_TIM1EN,
    RCC_APB2ENR_TIM8EN,
    RCC_APB2RSTR,
    SMCR,
    SR,
    TIM1_BASE,
    TIM2_BASE,
    TIM8_BASE,
    TIM_BDTR_BKE,
    TIM_BDTR_BKP,
    TIM_BDTR_LOCK_0,
    TIM_BDTR_MOE,
    TIM_BDTR_OSSI,
    TIM_BDTR_OSSR,
    TIM_CCER_CC1E,
    TIM_CCER_CC1NE,
    TIM_CCMR1_OC1PE,
    TIM_CR1_CEN,
    TIM_CR1_CMS_0,
    TIM_CR2_CCPC,
    TIM_CR2_CCUS,
    TIM_EGR_UG,
    TIM_OCMODE_FORCED_INACTIVE,
    TIM_OCMODE_PWM1,
    TIM_OCMODE_PWM2,
    TIM_SLAVEMODE_EXTERNAL1,
    TIM_SLAVEMODE_TRIGGER,
    TIM_SR_BIF,
    TIM_SR_UIF,
    TIM_TRGO_OC4REF,
    TIM_TRGO_UPDATE,
    TIM_TS_ITR0,
    TIM_TS_ITR1,
)

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

CHANNELS = const(3)  # of a timer; the fourth has no complement, and cannot commutate

_OFF = TIM_OCMODE_FORCED_INACTIVE | TIM_CCMR1_OC1PE
# Gates that are off are driven low. The lock keeps the dead time and the break settings until a reset.
_GUARDS = TIM_BDTR_OSSI | TIM_BDTR_OSSR | TIM_BDTR_BKE | TIM_BDTR_BKP | TIM_BDTR_LOCK_0


def addresses(base: int, count: int) -> "tuple[int, ...]":
    """Made once: a register's address is too large for a small integer, so adding to it would allocate."""
    return tuple(base + 4 * index for index in range(count))


class TimerDriver:
    """A subclass fills in `modes` and `compares`, for the channels that `slots` gives to its gates.

    The counters run from 0 to the period, or with `centred` up to half of it and down again. They begin
    at `first_count`, and a cycle ends at `last_count`. There, each channel's reference must be low.
    """

    def __init__(
        self,
        gates: "dict[str, Any]",
        first_gpio: int,
        period_clocks: int,
        dead_clocks: int = 0,
        centred: bool = False,
        first_count: int = 0,
        last_count: int = 0,
        lease_ms: int = LEASE_MS,
    ) -> None:
        outputs = gates["outputs"]
        self.numbers = numbers = sorted({number for number, _, _ in outputs})
        self.timers = [addresses(TIM1_BASE if number == 1 else TIM8_BASE, DMAR + 1) for number in numbers]
        self.slots = [CHANNELS * numbers.index(number) + channel - 1 for number, channel, _ in outputs]
        self.modes = bytearray([TIM_OCMODE_FORCED_INACTIVE] * CHANNELS * len(numbers))
        self.compares = array("H", [0] * len(self.modes))
        self.control = TIM_CR1_CMS_0 if centred else 0
        self._clock_bits = [RCC_APB2ENR_TIM1EN if number == 1 else RCC_APB2ENR_TIM8EN for number in numbers]
        self._enables = [0] * len(numbers)
        for slot, (_, _, complementary) in zip(self.slots, outputs):
            bit = TIM_CCER_CC1NE if complementary else TIM_CCER_CC1E
            self._enables[slot // CHANNELS] |= bit << 4 * (slot % CHANNELS)
        self._guards = _GUARDS | dead_time(dead_clocks)[1]
        self._top = period_clocks // 2 if centred else period_clocks - 1
        self._first_count = first_count
        self._mark_mode = (TIM_OCMODE_PWM1 if centred else TIM_OCMODE_PWM2) << 8
        self._mark = STOP_LEAD_CLOCKS if centred else (last_count - STOP_LEAD_CLOCKS) % period_clocks
        self._lease = lease = addresses(TIM2_BASE, ARR + 1)
        self._last_cycle = lease_ms * (CLOCK_HZ // 1000) // period_clocks - 2
        self._stopped = False

        fault_input = connect_to_timer(gates["fault_gpio"], Pin.PULL_UP)  # a broken loop is a fault
        self.checking = (fault_input.value, self._has_tripped)
        mem32[RCC_APB2ENR] |= sum(self._clock_bits)
        mem32[RCC_APB1ENR] |= RCC_APB1ENR_TIM2EN
        mem32[RCC_APB1RSTR] |= RCC_APB1ENR_TIM2EN
        mem32[RCC_APB1RSTR] &= ~RCC_APB1ENR_TIM2EN
        source = TIM_TS_ITR0 if numbers[0] == 1 else TIM_TS_ITR1
        mem32[lease[ARR]] = self._last_cycle
        mem32[lease[CR2]] = TIM_TRGO_UPDATE
        mem32[lease[SMCR]] = source
        mem32[lease[SMCR]] = source | TIM_SLAVEMODE_EXTERNAL1
        self._set_up()
        for index, (number, _, _) in enumerate(outputs):
            connect_to_timer(first_gpio + index, Pin.PULL_DOWN, number)

    def _set_up(self) -> None:
        """From reset, so that nothing is left of an earlier run: not its direction, nor half a DMA burst."""
        mem32[self._lease[CR1]] = 0
        for index in range(len(self.timers)):
            timer = self.timers[index]
            mem32[RCC_APB2RSTR] |= self._clock_bits[index]
            mem32[RCC_APB2RSTR] &= ~self._clock_bits[index]
            mem32[timer[BDTR]] = self._guards
            self._preload_off(index)
            mem32[timer[CR1]] = self.control
            mem32[timer[CR2]] = TIM_CR2_CCPC | TIM_CR2_CCUS | TIM_TRGO_OC4REF
            mem32[timer[ARR]] = self._top
            mem32[timer[CCR4]] = self._mark
            self.preload_compares(index, self.compares, CHANNELS * index)
            mem32[timer[EGR]] = TIM_EGR_UG
            if self._first_count:
                mem32[timer[CNT]] = self._first_count
            mem32[timer[SR]] = 0  # enabling the break input can raise its flag; a real fault keeps it up
            mem32[timer[SMCR]] = TIM_TS_ITR1
            mem32[timer[SMCR]] = TIM_TS_ITR1 | TIM_SLAVEMODE_TRIGGER

    def preload_compares(self, index: int, values: "array[int]", first: int) -> None:
        timer = self.timers[index]
        for channel in range(CHANNELS):
            mem32[timer[CCR1 + channel]] = values[first + channel]

    @micropython.native
    def _preload_off(self, index: int) -> None:
        timer, enables = self.timers[index], self._enables[index]
        mem32[timer[CCMR1]] = _OFF << 8 | _OFF
        mem32[timer[CCMR2]] = self._mark_mode | _OFF
        # With both outputs of a channel enabled, a low reference would turn the complement on.
        mem32[timer[CCER]] = enables & ~((enables & 0x111) << 2)

    def before_start(self) -> None:
        """The timers are set up, and not yet counting."""

    def start(self) -> None:
        self._stopped = False  # first, so that stop() acts even if Ctrl-C cuts the start short
        if self._has_tripped():  # since the last check, which the reset would erase
            return
        self._set_up()
        self.before_start()
        modes = self.modes
        for index in range(len(self.timers)):
            timer, first = self.timers[index], CHANNELS * index
            mem32[timer[CCMR1]] = (modes[first + 1] | TIM_CCMR1_OC1PE) << 8 | modes[first] | TIM_CCMR1_OC1PE
            mem32[timer[CCMR2]] = self._mark_mode | modes[first + 2] | TIM_CCMR1_OC1PE
            mem32[timer[CCER]] = self._enables[index]
            mem32[timer[BDTR]] = self._guards | TIM_BDTR_MOE
        self._release()

    @micropython.native
    def _release(self) -> None:
        """Until "off" is preloaded, the lease cannot stop the gates. So nothing else may run in between.

        Interrupts are masked, and native code takes no Ctrl-C and runs no scheduled callback.
        """
        lease = self._lease
        mem32[lease[CR1]] = TIM_CR1_CEN
        interrupts = disable_irq()
        mem32[lease[EGR]] = TIM_EGR_UG
        for index in range(len(self.timers)):
            self._preload_off(index)
        mem32[lease[SR]] = 0
        enable_irq(interrupts)

    def renew(self) -> bool:
        """False if the lease had already run out."""
        mem32[self._lease[CNT]] = 0
        return not mem32[self._lease[SR]] & TIM_SR_UIF

    def park(self) -> None:
        """Let the cycle that is under way be the last."""
        mem32[self._lease[CNT]] = self._last_cycle

    def stop(self) -> bool:
        """At once. False, with nothing to do, if it has not been started since the last stop."""
        if self._stopped:
            return False
        self.cut()
        self._stopped = True
        return True

    def cut(self) -> None:
        """What stop() does to the registers. After an interrupt has called it, stop() must still follow."""
        for timer in self.timers:
            mem32[timer[BDTR]] = self._guards
        for timer in self.timers:
            mem32[timer[CR1]] = self.control

    def _has_tripped(self) -> bool:
        for timer in self.timers:  # noqa: SIM110 - a generator would allocate
            if mem32[timer[SR]] & TIM_SR_BIF:
                return True
        return False

    def take_trip(self) -> None:
        for timer in self.timers:
            mem32[timer[SR]] = 0

    def take_fault(self) -> bool:
        """Whether the fault input is raised, or has been since the last call."""
        if self._has_tripped():
            self.take_trip()
            return True
        return bool(self.checking[0]())
