"""A virtual board leaves nothing behind, however its owner ends."""

import contextlib
import os
import subprocess
import sys
import time

import psutil
import pytest

from evencell.errors import BoardError
from evencell.sim.circuit import Circuit
from evencell.sim.virtual.board import VirtualBoard

OWNER = """
import time
from evencell.sim.circuit import Circuit
from evencell.sim.virtual import board
board._HUNG_AFTER_MS = 100
hung = board.VirtualBoard(Circuit(), {"main.py": b"import time; print('up'); time.sleep(1)\\nwhile True: pass"})
hung.run(1.1)
assert b"up" in hung.output
print(hung._guest._process.pid, flush=True)
time.sleep(600)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux ends a hung interpreter with its owner")
def test_a_killed_owner_leaves_no_file_and_no_hung_interpreter(tmp_path):
    environment = os.environ | {"TMPDIR": str(tmp_path)}
    with subprocess.Popen([sys.executable, "-c", OWNER], stdout=subprocess.PIPE, env=environment) as owner:
        guest = psutil.Process(int(owner.stdout.readline()))
        owner.kill()
    deadline_s = time.monotonic() + 30
    with contextlib.suppress(psutil.NoSuchProcess):
        while guest.status() != psutil.STATUS_ZOMBIE:
            if time.monotonic() > deadline_s:
                guest.kill()
                pytest.fail("the interpreter spins on")
            time.sleep(0.02)
    assert not list(tmp_path.iterdir())


def test_a_closed_board_says_so():
    board = VirtualBoard(Circuit(), {"main.py": b"import time\nwhile True: time.sleep_ms(10)"})
    board.run(0.1)
    board.close()
    board.close()
    for use in (lambda: board.run(0.1), board.power_cycle):
        with pytest.raises(BoardError, match="is closed"):
            use()
