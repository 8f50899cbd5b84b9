"""The paper's runs of the LLC equalizer, on the power stage alone or with the firmware."""

from dataclasses import dataclass

import numpy as np

from balancer.control.llc import CHARGE_LIMIT, DISCHARGE_LIMIT, TRANSMISSION, estimate_modes, law_numbers
from balancer.readings import Readings, summarise
from evencell.device.board import Board
from evencell.errors import BoardError
from evencell.profiles.build import Recipe
from evencell.profiles.converters.llc import Profile
from evencell.profiles.load import load_profile
from evencell.profiles.ocv import OCV_CURVES
from evencell.sim.assembly import make_circuit
from evencell.sim.stages.averaged import GatePattern
from evencell.sim.stages.llc import LlcStage
from evencell.sim.stages.llc_circuit import MINUS, PLUS
from evencell.studies.runs import circuit_of, virtual_port

CLAMPING_A = 0.01  # a cell is in its current limit while its clamp diodes carry this much, on average
_NEARLY_THERE_V = 0.03

# The paper's simulation: 50 mF behind 20 mohm. The supercapacitor's curve is a straight line to 2.7 V.
SMALL_CAPACITORS = (
    "cells.chemistry=supercapacitor",
    "overvoltage_mv=4250",
    f"capacity_mah={0.05 * 2.7 / 3.6}",
    "relaxation_mohm=0",
    f"cell_v={[4.2] * 4 + [2.8] * 4}",
)


@dataclass(frozen=True)
class Experiment:
    """One of the paper's Fig. 19."""

    lowest_v: float
    highest_v: float
    load_a: float  # positive discharges
    final_mean_v: float | None  # where the charger or the load ends; None waits until the board idles
    paper_spread_mv: int

    def cell_v(self, skew: float = 1.0) -> list[float]:
        """The paper gives only the extremes. The cells between are evenly spaced in charge; with a skew
        above 1, they lie nearer the lowest."""
        charge, volts = np.array(OCV_CURVES["nmc"]).T
        low, high = np.interp([self.lowest_v, self.highest_v], volts, charge)
        charges = low + (high - low) * np.linspace(1, 0, 8) ** skew
        return [float(cell_v) for cell_v in np.interp(charges, charge, volts)]


EXPERIMENTS = {
    "rest": Experiment(2.95, 3.95, 0.0, None, 25),
    "charging": Experiment(2.93, 3.93, -0.3, 4.15, 30),  # nearly full; the paper stops at 3.83 V
    "discharging": Experiment(2.96, 3.95, 0.3, 3.13, 38),
}


def llc_profile(*overrides: str) -> Profile:
    profile = load_profile("llc", overrides)
    assert isinstance(profile, Profile)
    return profile


def stage_and_gates(profile: Profile) -> tuple[LlcStage, GatePattern]:
    """A power stage with no controller, and one period of the profile's drive."""
    stage, drive = make_circuit(profile).stage, profile.drive()
    assert isinstance(stage, LlcStage)
    pulse_s, gap_s = drive.on_time_ns / 1e9, drive.gap_ns / 1e9
    return stage, GatePattern(((PLUS, pulse_s), (0, gap_s), (MINUS, pulse_s), (0, gap_s)))


def switch(stage: LlcStage, pattern: GatePattern, from_s: float, periods: int) -> float:
    """Play every edge, up to the first of the next period. Returns the time of that one."""
    for gates, duration_s in pattern.steps * periods:
        stage.set_gates(0, from_s, gates)
        from_s += duration_s
    stage.set_gates(0, from_s, pattern.steps[0][0])
    return from_s


def run_stage(profile: Profile, duration_s: float, averaged: bool = True) -> tuple[float, list[float]]:
    """When the last cell leaves its current limit, and the final open-circuit voltages."""
    stage, pattern = stage_and_gates(profile)
    if averaged:
        stage.average(0, 0.0, pattern)
    periods = 20
    window_s, limited_until_s = periods * pattern.period_s, 0.0
    for window in range(round(duration_s / window_s)):
        before_c = np.array(stage.clamped_c)
        if not averaged:
            switch(stage, pattern, window * window_s, periods)
        stage.advance((window + 1) * window_s)
        if max(stage.clamped_c - before_c) > CLAMPING_A * window_s:
            limited_until_s = (window + 1) * window_s
    return limited_until_s, [cell.open_circuit_v for cell in stage.cells]


def modes_of(cell_v: list[float]) -> list[tuple[int, int]]:
    """Each cell's mode in the model, and as the firmware estimates it from the voltages under load."""
    profile = llc_profile(f"cell_v={cell_v}")
    stage, pattern = stage_and_gates(profile)
    for cell in stage.cells:
        cell.held = True
    stage.average(0, 0.0, pattern)
    stage.advance(1.0)  # so that coulombs are amperes
    modes = [
        TRANSMISSION if clamped_a < CLAMPING_A else DISCHARGE_LIMIT if current_a > 0 else CHARGE_LIMIT
        for current_a, clamped_a in zip(stage.charge_c, stage.clamped_c, strict=True)
    ]
    loaded_v = np.array(cell_v) - stage.parts.cell_ohm * np.array(stage.charge_c)
    cell_mv, flow = [round(1000 * volts) for volts in loaded_v], bytearray(len(cell_v))
    summary = Readings(len(cell_v), 0).summary
    summarise(cell_mv, summary)
    estimate_modes(cell_mv, summary, law_numbers(profile.firmware_config()), flow)
    return [(mode, estimate >> 2) for mode, estimate in zip(modes, flow, strict=True)]


def random_packs(count: int) -> list[list[float]]:
    """Seeded, between 2.8 and 4.2 V, and spread widely enough that many cells lie near the knee."""
    generator = np.random.default_rng(1)
    widths_v = generator.uniform(0.25, 1.4, count)
    return [
        (generator.uniform(2.8, 4.2 - width) + generator.uniform(0, width, 8)).tolist() for width in widths_v
    ]


def run_experiment(experiment: Experiment, *overrides: str) -> tuple[float, list[float]]:
    """With the firmware on the virtual board. Returns the time taken and the final terminal voltages."""
    profile = llc_profile(f"cell_v={experiment.cell_v()}", *overrides)
    give_up_s = 10 * 3.6 * profile.simulation.capacity_mah  # ten hours, for each ampere-hour
    with virtual_port(Recipe(profile)) as port:
        circuit, board = circuit_of(port), Board(port)
        circuit.stage.load_a = experiment.load_a
        port.simulation.read_ahead_s = give_up_s / 2000
        sample = board.wait_for(lambda now: now.state == "balancing", 1)
        while not sample.faults and sample.time_s < give_up_s:
            sample = board.sample()
            if experiment.final_mean_v is None:
                if sample.state == "idle":
                    break
            elif (left_v := sum(sample.cell_v) / 8 - experiment.final_mean_v) * experiment.load_a <= 0:
                break
            elif abs(left_v) < _NEARLY_THERE_V:
                port.simulation.read_ahead_s = 0.0  # so that the cells are read at the last sample's time
        else:
            raise BoardError(f"The run ended in the state {sample.state}, with the faults {sample.faults}.")
        circuit.advance(port.now_s())
        return sample.time_s, [cell.terminal_v for cell in circuit.stage.cells]
