"""Makes a new case from what a known-good board does."""

import os
from datetime import date
from pathlib import Path
from typing import Any

import pytest
import tomlkit

from balancer.gates.timing import CLOCK_NS
from evencell.errors import BoardError, InputError
from evencell.hil.cases import judge
from evencell.hil.cases.case import FORMAT_VERSION, REFERENCE_SUFFIXES, Probe, case_name, make_case
from evencell.hil.plugin import CASE_SUFFIX
from evencell.hil.report import check_output_path
from evencell.hil.rig import Rig
from evencell.hil.setup import Setup
from evencell.text import printable
from evencell.waveforms.write import write_whole


def record_case(
    setup: Setup, name: Path, kind: str, log: Path | None, stimulus: dict[str, Any], module: int
) -> dict[str, Any]:
    """The board answers twice, and nothing is written unless both answers agree."""
    if os.path.isdir(name) or not name.name:
        raise InputError(f"{name} is a folder; give --record the case's name too, as in {name / 'start-up'}.")
    path = name.with_name(name.name.removesuffix(".toml").removesuffix(".case") + CASE_SUFFIX)
    reference = path.with_name(case_name(path) + REFERENCE_SUFFIXES[kind])
    if taken := [file for file in (path, reference) if os.path.lexists(file)]:
        raise InputError(
            f"{taken[0]} exists; choose another name, or renew a case with --suite and --update."
        )
    check_output_path(path)
    with setup.rig(setup.port_of(0, 1)) as rig:
        raw = {
            "version": FORMAT_VERSION,
            "kind": kind,
            "board": rig.profile.name,
            "reference": reference.name,
        }
        if log:
            raw["log"] = Path(os.path.relpath(log.resolve(), path.parent.resolve())).as_posix()
        else:
            raw |= _waveform_keys(rig, kind, stimulus, module)
        case, answers = make_case(raw, path), []
        try:
            for _ in range(1 if log else 2):  # a replay has nothing that could vary
                rig.reset()
                answers.append(judge.observe(rig, case, path))
        except pytest.skip.Exception as reason:
            raise InputError(
                f"This case {reason}; use another board, or leave out what it cannot do."
            ) from None
        except pytest.fail.Exception as reason:
            raise BoardError(f"{reason} Nothing was recorded.") from None
        if found := judge.differences(rig, case, answers[-1], answers[0]):
            raise BoardError(
                f"Two captures of this board disagree ({found[0].rstrip('.')}); choose a steadier point."
            )
        judge.save_reference(rig, case, path, answers[0])
        about = rig.identity()
    # As numbers, and not the flags' text.
    kept = case.model_dump(exclude_unset=True, exclude={"compare"}, exclude_none=True)
    origin = printable(f"# Recorded on {date.today()} from {about['port']}, firmware build {about['build']}.")
    write_whole(path, f"{origin}\n{tomlkit.dumps(raw | kept)}".encode())
    return {"case": str(path), "reference": str(reference), "kind": kind, "board": about}


def _waveform_keys(rig: Rig, kind: str, stimulus: dict[str, Any], module: int) -> dict[str, Any]:
    if rig.bench or rig.has_circuit:
        stimulus = {"cell_v": rig.profile.initial_cell_v()} | stimulus
    if "comparators" in stimulus and not rig.bench:
        raise InputError("Only a bench board takes --comparators; a power stage makes its own readings.")
    keys = {"bench": bool(rig.bench), "stimulus": stimulus | {"settle_ms": 1000}}
    if kind == "current":
        return keys | {"capture": {"module": module}, "compare": {"tolerance_pct": 5}}
    resolution_ns = Probe().resolution_ns
    return keys | {
        "capture": {"module": module, "resolution_ns": resolution_ns},
        # A sample on each side, and jitter. The analyser shares the gates' clock, so they cannot drift.
        "compare": {"edge_tolerance_ns": 2 * resolution_ns + CLOCK_NS, "clock_ppm": 0},
    }
