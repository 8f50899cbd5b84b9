"""An STM32's start takes several register writes, and a hang after any of them must still end with the gates off."""

import contextlib
import itertools
import random

from stm32_bench import Bench, wired


class Hang(Exception):
    """Stands for an interrupt handler that never returns."""


def gates_after_a_hang(monkeypatch, writes_before):
    """Whether they ever switched, and whether they still do after the lease. None if the start came first."""
    with (
        wired("llc-stm32", [], "timers", random.Random(0)) as (bench, timers),
        monkeypatch.context() as patch,
    ):
        gates, masked, writes = bench.config["gates"], [], itertools.count(1)
        driver = timers.TimerDriver(gates, gates["pwm_gpio"], 8400, 100, lease_ms=1)
        driver.modes[driver.slots[0]], driver.compares[driver.slots[0]] = timers.TIM_OCMODE_PWM2, 4200
        write_register, pending = Bench.__setitem__, []

        def take_interrupt():
            if pending and not masked:
                raise Hang

        def write(self, address, value):
            write_register(self, address, value)
            if next(writes) == writes_before:
                pending.append(True)
            take_interrupt()

        patch.setattr(Bench, "__setitem__", write)
        patch.setattr(timers, "disable_irq", lambda: masked.append(True), raising=False)
        patch.setattr(timers, "enable_irq", lambda _: (masked.pop(), take_interrupt()), raising=False)
        with contextlib.suppress(Hang):
            driver.start()
            return None
        lease_end_ns = bench.now_ns + 1_000_000
        bench.wait_us(1500)
        last_ns, levels = bench.changes()[-1]
        return last_ns > 0, bool(levels) or last_ns > lease_end_ns


def test_a_hang_at_any_point_of_a_start_leaves_the_gates_off_within_the_lease(monkeypatch):
    runs = (gates_after_a_hang(monkeypatch, writes) for writes in itertools.count(1))
    assert set(itertools.takewhile(bool, runs)) == {(False, False), (True, False)}
