"""A slave's seven current loops: accuracy and step response, then their cost on the emulated RP2040."""

import argparse
import statistics
import sys

import numpy as np

import needs
from evencell.device.board import Board
from evencell.device.ports import SimulatedPort
from evencell.hil.slave import follow, record_links, step_response
from evencell.profiles.build import Recipe, build
from evencell.profiles.load import load_profile
from evencell.sim.assembly import make_circuit
from evencell.studies.runs import circuit_of, virtual_port
from targets import verdict

STEPS_A = ((0, 10), (0, -10), (10, -10), (-10, 10), (10, 0), (5, 7))
PACKS_V = {"equal cells": [3.8] * 8, "3.2 V beside 4.1 V": [3.2, 4.1] * 4}
LOOP_FILES = [f"balancer/{name}.mpy" for name in ("control/slave", "drivers/adc128s102", "drivers/ltc2636")]
LEAST_FREE_BYTES = 100 * 1024


def responses(overrides: list[str]) -> bool:
    met = True
    for label, cell_v in PACKS_V.items():
        profile = load_profile("slave", [f"cell_v={cell_v}", *overrides])
        with virtual_port(Recipe(profile)) as port:
            board = Board(port)
            follow(board, [0.0] * 7)
            circuit_of(port).edges = []  # cycle by cycle
            errors = []
            for link_a in (10.0, -10.0):
                follow(board, [link_a] * 7)
                errors.append(np.abs(record_links(board, 0.02)[1].mean(axis=0) / link_a - 1).max())
            steps = [step_response(board, [start] * 7, [end] * 7) for start, end in STEPS_A]
        print(f"{label}: the worst link is {errors[0]:.2%} off +10 A, and {errors[1]:.2%} off -10 A")
        for (start, end), step in zip(STEPS_A, steps, strict=True):
            print(
                f"  {start:+3} to {end:+3} A: settles in {step.settling_s * 1e3:4.1f} ms,"
                f" overshoot {step.overshoot:.1%}"
            )
        met &= max(errors) < 0.03 and all(step.settling_s <= 0.01 and step.overshoot < 0.1 for step in steps)
    return verdict(met, "within 3 %, settled in 10 ms, under 10 % of overshoot")


def heap(overrides: list[str]) -> tuple[int, int]:
    from evencell.sim.emulator.budget import measure_heap
    from evencell.sim.emulator.image import find_image

    # With no relaxation to wait out, the SOC is known at once, and the stand-in master starts the links.
    profile = load_profile("slave", ["relaxation_uohm=0", *overrides])
    with virtual_port(Recipe(profile)) as port:
        started_s = Board(port).wait_for(lambda sample: sample.gates_on, 10).time_s
    ticks = round(started_s * 1000 / profile.tick_ms) + 25
    allocated, free = measure_heap(profile, find_image(), ticks)
    print(
        f"heap: {allocated} bytes allocated in {ticks} ticks, about 25 with the links on; {free / 1024:.1f} KiB free"
    )
    return allocated, free


def cost(overrides: list[str]) -> bool:
    from evencell.sim.emulator.board import EmulatedBoard
    from evencell.sim.emulator.budget import TickLog
    from evencell.sim.emulator.image import find_image
    from evencell.sim.emulator.interrupts import time_steps

    # A slow ramp changes all seven references on every step, which is the most that the DAC can be sent.
    image, profile = find_image(), load_profile("slave", ["autostart=0", "slew_ma_per_ms=100", *overrides])
    longest_us = 0.0
    shipped, plain = build(Recipe(profile)).files, build(Recipe(profile), None).files
    peer = shipped | {name: plain[name] for name in LOOP_FILES}
    for label, files, count in (("as shipped", shipped, 80), ("plain bytecode", peer, 5)):
        emulator = EmulatedBoard(make_circuit(profile), files, image)
        Board(SimulatedPort("emulator", emulator)).command("start", force=True)
        ticks = TickLog(emulator)
        steps = time_steps(emulator, count)
        worst = max(steps, key=lambda step: step.cpu_us + step.wire_us)
        print(
            f"{label}: longest of {count} steps {worst.cpu_us:.0f} us of CPU,"
            f" and {worst.wire_us:.0f} us on the wire for {worst.spi_bytes} bytes"
        )
        if files is shipped:
            longest_us = worst.cpu_us + worst.wire_us
            periods_us = [step.period_us for step in steps]
            print(f"  from sample to sample {min(periods_us):.0f} to {max(periods_us):.0f} us")
            busy_us = statistics.fmean(period.awake_us for period in ticks.periods()[1:])
            print(f"  with the tick, the CPU is awake for {busy_us / profile.tick_ms / 1000:.0%} of the time")
    allocated, free = heap(overrides)
    met = longest_us <= 500 and not allocated and free >= LEAST_FREE_BYTES
    return verdict(met, f"500 us with the wire ({longest_us:.0f}), no allocation, 100 KiB free")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=("responses", "cost"))
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    options = parser.parse_args()
    parts = [part for part in (responses, cost) if options.only in (None, part.__name__)]
    if cost in parts:
        needs.emulator()
    results = [part(options.set) for part in parts]
    sys.exit(not all(results))
