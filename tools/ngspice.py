"""Runs a parameterised netlist in ngspice, and reads its signals."""

import hashlib
import re
import subprocess
import tempfile
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from evencell.errors import EvencellError
from evencell.waveforms.reference import Reference, rms_error

REFERENCES = Path(__file__).resolve().parents[1] / "hil_tests" / "references"

_PARAMETER = re.compile(r"^\.param (\w+)=([-+.e\d]+)$", re.MULTILINE)
_SETTLED = 0.002  # RMS change from one repeat to the next

Signal = NDArray[np.float64]
Changes = tuple[tuple[int, int], ...]  # of the gates: the time in nanoseconds, and a bit for each


def make_deck(path: Path, changes: dict[str, float]) -> tuple[dict[str, float], str]:
    """Every plain `.param` with the changes applied, and the netlist with those values."""
    netlist = path.read_text(encoding="utf-8")
    parameters = {name: float(value) for name, value in _PARAMETER.findall(netlist)} | changes
    return parameters, _PARAMETER.sub(lambda line: f".param {line[1]}={parameters[line[1]]:g}", netlist)


def settling_repeats(parameters: dict[str, float]) -> float:
    """Those before the one that is stored. A circuit that starts each period from rest names none."""
    return parameters.get("settling_repeats", 2)


def origin_of(path: Path) -> str:
    banner = subprocess.run(["ngspice", "--version"], capture_output=True, text=True, check=True).stdout
    version = next(word for word in banner.split() if word.startswith("ngspice"))
    return f"{version}, {path.name} sha256 {hashlib.sha256(path.read_text(encoding='utf-8').encode()).hexdigest()}"


def run_ngspice(deck: str) -> dict[str, Signal]:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "case.cir").write_text(deck, encoding="utf-8")
        command = ["ngspice", "-n", "-b", "-r", "case.raw", "case.cir"]
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
        if done.returncode or "aborted" in done.stderr:
            raise EvencellError(f"ngspice failed: {done.stderr.strip()[-400:]}")
        header, _, values = Path(folder, "case.raw").read_bytes().partition(b"Binary:\n")
    names = re.findall(r"^\t\d+\t(\S+)", header.decode(), re.MULTILINE)
    return dict(zip(names, np.frombuffer(values).reshape(-1, len(names)).T, strict=True))


class Run:
    """A netlist's signals, with time 0 at the start of the repeat that is stored."""

    def __init__(
        self, netlist: Path, changes: dict[str, float], gate_delay_s: float = 0, periods: float = 1
    ) -> None:
        """A gate switches halfway up the netlist's edge, which takes `gate_delay_s`. A repeat has `periods`."""
        parameters, deck = make_deck(netlist, changes)
        self.netlist, self.signals = netlist, run_ngspice(deck)
        self.repeat_ns = round(periods * parameters["period_ns"])
        self.parameters = parameters | {"repeat_ns": self.repeat_ns}
        self._repeat_s = self.repeat_ns / 1e9
        self._time_s = self.signals["time"] - settling_repeats(parameters) * self._repeat_s - gate_delay_s

    def drawn_a(self, source: str) -> float:
        """The mean that a source gives. SPICE counts current into its positive terminal."""
        time_s, end_s = self._time_s, self._repeat_s
        inside_s = np.concatenate(([0], time_s[(time_s > 0) & (time_s < end_s)], [end_s]))
        into_a = np.interp(inside_s, time_s, self.signals[f"i({source})"])
        return -float(np.trapezoid(into_a, inside_s) / end_s)

    def gate_changes(self, nodes: Sequence[str]) -> Changes:
        masks = np.sum([(self.signals[f"v({node})"] > 0.5) << bit for bit, node in enumerate(nodes)], axis=0)
        # Rounding to 10 ns joins gates that cross on different solver steps of one edge.
        changes = {0: int(masks[0])}
        for index in np.flatnonzero(np.diff(masks)) + 1:
            changes[max(0, round(self._time_s[index] * 1e8) * 10)] = int(masks[index])
        return tuple((time_ns, mask) for time_ns, mask in changes.items() if time_ns < self.repeat_ns)

    def reference(
        self,
        ammeters: Sequence[str],
        grid_ns: int,
        gate_changes: Changes,
        cell_current_a: Iterable[float],
        probe: float = 1,
        settled: float = _SETTLED,
    ) -> Reference:
        """The waveform of ammeter number `probe`, which must match the repeat before it; the peak of them all."""
        currents_a = np.array([self.signals[f"i({name})"] for name in ammeters])
        grid_s = np.arange(0, self.repeat_ns, grid_ns) / 1e9
        last_a, before_a = (
            np.interp(grid_s - back_s, self._time_s, currents_a[round(probe) - 1])
            for back_s in (0, self._repeat_s)
        )
        if (change := rms_error(before_a, last_a)) > settled:
            raise EvencellError(
                f"The current still changes by {change:.2%} a repeat; let it settle for longer."
            )
        return Reference(
            origin=origin_of(self.netlist),
            parameters=dict(self.parameters),
            time_s=grid_s,
            current_a=last_a,
            gate_changes=gate_changes,
            cell_current_a=tuple(cell_current_a),
            peak_current_a=float(np.abs(currents_a[:, self._time_s >= 0]).max()),
        )
