"""Gates off first, then start."""

import gc
import json
import sys

from machine import Pin

with open("evencell.json") as file:
    config = json.load(file)

# A soft reset stops the PIO but leaves its pins as they were.
for gpio in config["gate_gpios"]:
    Pin(gpio, Pin.OUT, Pin.PULL_DOWN, value=0)

# Collecting early keeps live objects together, which leaves one long stretch for the logic analyser.
gc.threshold(32768)

import balancer  # noqa: E402, F401 - loading takes long, so it comes second

# Each import of a built-in module would first search the flash, which doubles the time to boot.
search_path = sys.path[:]
sys.path[:] = [".frozen"]
try:
    from balancer.app import run

    run(config)
finally:
    sys.path[:] = search_path
