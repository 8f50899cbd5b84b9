"""How soon `evencell --help` answers, beside an interpreter that only imports typer."""

import os
import statistics
import sys
import tempfile

from targets import time_python, verdict

TARGET_MS, RUNS = 150, 15
COMMANDS = {
    "evencell --help": ["from evencell.cli import main; main()", "--help"],
    "import typer": ["import typer"],
    "python alone": ["pass"],
}


if __name__ == "__main__":
    # An installed package has its bytecode, so one more round goes first and writes it.
    with tempfile.TemporaryDirectory() as os.environ["PYTHONPYCACHEPREFIX"]:
        os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
        _, *rounds = [
            {name: time_python("-c", *its) for name, its in COMMANDS.items()} for _ in range(1 + RUNS)
        ]
    wall_ms = {name: 1000 * statistics.median(each[name].wall_s for each in rounds) for name in COMMANDS}
    for name in COMMANDS:
        cpu_ms = 1000 * statistics.median(each[name].cpu_s for each in rounds)
        print(f"{name:16} {wall_ms[name]:5.0f} ms, of which CPU {cpu_ms:4.0f} ms")
    sys.exit(not verdict(wall_ms["evencell --help"] <= TARGET_MS, f"{TARGET_MS} ms, in the median of {RUNS}"))
