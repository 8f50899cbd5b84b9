"""Gates off first, then start."""

import json

from machine import Pin

with open("evencell.json") as file:
    config = json.load(file)

# A soft reset stops the PIO but leaves its pins as they were.
for gpio in config["gate_gpios"]:
    Pin(gpio, Pin.OUT, Pin.PULL_DOWN, value=0)

from balancer.app import run  # noqa: E402 - loading takes long, so it comes second

run(config)
