"""The main loop, and every way out of it."""

import gc
import sys
from time import sleep_ms, ticks_add, ticks_diff, ticks_ms

import machine
import micropython

from balancer import hardware, watchdog
from balancer.board import Board
from balancer.commands import Commands
from balancer.faults import BOARD, CRASH, WATCHDOG
from balancer.link import Link
from balancer.native import const
from balancer.protocol import MAINTENANCE

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_LEAST_LINK_MS = const(3)
# All that is read from the profile once the board is built.
_KEPT_KEYS = ("name", "converter", "chip", "cells", "build", "bench", "tick_ms", "gate_gpios")


def run(config: "dict[str, Any]") -> None:
    config.pop("files", None)  # only the host reads this list, which takes 2 KiB
    hardware.prepare(config)
    board = Board(config)
    link = Link(board.telemetry, Commands(board).execute)
    if watchdog.has_bitten():
        board.latch.add(WATCHDOG, BOARD)
    for key in list(config):
        if key not in _KEPT_KEYS:
            del config[key]
    gc.collect()
    try:
        _run_until_interrupted(board, link)
    except KeyboardInterrupt:
        pass
    # Maintenance: the REPL takes over, and an upload may last as long as it likes.
    watchdog.disarm()
    link.publish(0, MAINTENANCE, board.steady_flags)


def _run_until_interrupted(board: Board, link: Link) -> None:
    try:
        try:
            _loop(board, link)
        finally:
            # A second Ctrl-C must not cut this short. If one still does, the lease and the watchdog remain.
            micropython.kbd_intr(-1)
            try:
                board.converter.off()
            finally:
                for gpio in board.config["gate_gpios"]:  # whatever state the converter was left in
                    machine.Pin(gpio, machine.Pin.OUT, machine.Pin.PULL_DOWN, value=0)
    except Exception as error:
        board.latch.add(CRASH, BOARD)
        board.history.record(board.latch, board.telemetry.uptime_s())
        board.lead_up.save()
        sys.print_exception(error)  # last, as it can block
        micropython.kbd_intr(3)
        while True:  # until the watchdog restarts the board into a latched fault
            sleep_ms(100)


def _loop(board: Board, link: Link) -> None:
    tick_ms = board.config["tick_ms"]
    feed_watchdog, tick, publish, serve = watchdog.arm().feed, board.tick, link.publish, link.serve
    supervisor, clock_ms, difference, add = board.supervisor, ticks_ms, ticks_diff, ticks_add
    due_ms = last_ms = ticks_ms()
    while True:
        now_ms = clock_ms()
        wait_ms = difference(due_ms, now_ms)
        if wait_ms > 0:
            serve(wait_ms)
            continue
        feed_watchdog()
        flags = tick()
        publish(difference(now_ms, last_ms), supervisor.state, flags)
        last_ms = now_ms
        if -4 * wait_ms < tick_ms:
            due_ms = add(due_ms, tick_ms)
        else:
            # After a stall, such as a flash write, do not catch up: gate tables must not change in quick
            # succession. And however long ticks take, leave the link time to bring a stop.
            due_ms = add(now_ms, max(tick_ms, difference(clock_ms(), now_ms) + _LEAST_LINK_MS))
