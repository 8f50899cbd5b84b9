"""Speed of the virtual board while it balances, beside the same board executing every switching cycle."""

import argparse
import sys
import time

from evencell.device.board import Board
from evencell.device.ports import open_port
from targets import verdict

TARGET = 200


def times_real_time(board: Board, duration_s: float) -> float:
    began_s, began_wall_s = board.port.now_s(), time.perf_counter()
    sample = board.wait_for(lambda now: now.state != "balancing", duration_s)
    if sample.state != "balancing":
        sys.exit(f"The board went {sample.state}, so this measured nothing.")
    return (board.port.now_s() - began_s) / (time.perf_counter() - began_wall_s)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--board", default="zcs")
    parser.add_argument("--duration", type=float, default=3600, help="board time in seconds")
    options = parser.parse_args()
    with open_port(f"virtual:{options.board}") as port:
        assert port.simulation
        running = Board(port)
        running.wait_for(lambda now: now.gates_on, 5)
        port.simulation.read_ahead_s = 1.0
        averaged = times_real_time(running, options.duration)
        running.describe()
        running.wait_for(lambda now: not now.gates_on, 10)
        running.wait_for(lambda now: now.gates_on, 10)
        port.simulation.circuit.edges = []
        exact = times_real_time(running, 0.5)
    print(
        f"{options.board}, {running.description.tick_ms} ms tick, soft start and every telemetry frame included"
    )
    print(f"  skipping repeats       {averaged:7.1f} times real time over {options.duration:.0f} s")
    print(f"  every switching cycle  {exact:7.2f} times real time")
    sys.exit(not verdict(averaged >= TARGET, f"{TARGET} times real time"))
