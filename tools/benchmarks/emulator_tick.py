"""CPU time and heap of a control tick on the emulated RP2040, beside the same code as plain bytecode."""

import argparse
import statistics
import sys

import needs
from evencell.profiles.load import load_profile, rp2040_names
from evencell.sim.emulator.image import find_image
from targets import verdict

LEAST_FREE_BYTES = 100 * 1024
_HEAP_PAUSE_SHARE = 0.03  # of the ticks, in each pause: the emulator is slow while the gates switch


def benchmark(name: str, timed_ticks: int, heap_ticks: int) -> bool:
    from evencell.sim.emulator.budget import measure_heap, quick_profile, time_firmware, time_waits_alone

    image, profile = find_image(), quick_profile(name)
    budget_us = 2000 if load_profile(name).cells.count >= 12 else 1000
    viper = time_firmware(profile, image, timed_ticks)
    bytecode = time_firmware(profile, image, timed_ticks, viper=False)
    sleeps = min(period.sleeps for period in viper)
    waits_us = statistics.fmean(
        period.awake_us for period in time_waits_alone(profile, image, [2] * (sleeps - 1))
    )
    pause_ticks = max(round(_HEAP_PAUSE_SHARE * heap_ticks), 3)
    allocated, free = measure_heap(quick_profile(name, pause_ticks), image, heap_ticks)

    print(f"{name}: {timed_ticks} ticks; {waits_us:.0f} us of waiting left out")
    for label, periods in (("as shipped", viper), ("plain bytecode", bytecode)):
        work_us = [period.awake_us - waits_us for period in periods]
        print(f"  {label:15} mean {statistics.fmean(work_us):6.0f} us, longest {max(work_us):6.0f} us")
    print(f"  on a real bus   {max(period.bus_us for period in viper):.0f} us more of waiting")
    print(f"  heap            {allocated} bytes allocated in {heap_ticks} ticks, {free / 1024:.1f} KiB free")
    met = max(period.awake_us for period in viper) - waits_us <= budget_us and not allocated
    met = met and free >= LEAST_FREE_BYTES
    return verdict(met, f"{name} within {budget_us} us, no allocation, 100 KiB free")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("boards", nargs="*", default=rp2040_names())
    parser.add_argument("--timed-ticks", type=int, default=30)
    parser.add_argument("--heap-ticks", type=int, default=1000)
    options = parser.parse_args()
    needs.emulator()
    results = [benchmark(name, options.timed_ticks, options.heap_ticks) for name in options.boards]
    sys.exit(not all(results))
