"""Fault codes in words."""

from balancer import faults
from evencell.device.telemetry import Fault

_FAULTS = {
    faults.OVERVOLTAGE: ("overvoltage", "{where} is above its voltage limit"),
    faults.UNDERVOLTAGE: ("undervoltage", "{where} is below its voltage limit"),
    faults.OVERTEMPERATURE: ("overtemperature", "{where} is too hot"),
    faults.UNDERTEMPERATURE: ("undertemperature", "{where} is too cold"),
    faults.OPEN_WIRE: ("open_wire", "the sense wire at the top of {where} is open or loose"),
    faults.SENSOR_SILENT: ("sensor_silent", "the sensor chip for {where} does not answer"),
    faults.SENSOR_CORRUPT: ("sensor_corrupt", "a sensor for {where} gives impossible data"),
    faults.COMPARATORS: ("comparators", "both comparators were high while serving {where}"),
    faults.NO_EFFECT: ("no_effect", "balancing has no effect on {where}"),
    faults.FAULT_INPUT: ("fault_input", "the hardware fault input is high or its loop is open"),
    faults.WATCHDOG: ("watchdog", "the watchdog restarted the board"),
    faults.LATE_TICK: ("late_tick", "the firmware stalled, and the gates parked themselves"),
    faults.STORE_CORRUPT: (
        "store_corrupt",
        "stored settings, calibration or history are unreadable (`set --reset` and `calibrate --reset` replace them)",
    ),
    faults.CRASH: ("crash", "the firmware raised an exception"),
    faults.OVERCURRENT: ("overcurrent", "the current of {where} cannot be kept within its limit"),
    faults.SYNC_LOST: ("sync_lost", "the sync line stopped or lost its rhythm, and the gates stopped"),
    faults.DC_OFFSET: ("dc_offset", "the transformer's DC offset ran away"),
    faults.AUX_VOLTAGE: ("aux_voltage", "the auxiliary battery is outside its voltage limits"),
}


def describe_fault(code: int, cell: int) -> Fault:
    name, message = _FAULTS.get(
        code, (f"fault_{code}", "{where} has a fault that this evencell does not know")
    )
    if code == faults.OPEN_WIRE and not cell:
        message = "the sense wire at the bottom of cell 1 is open or loose"
    return Fault(name, cell or None, message.format(where=f"cell {cell}" if cell else "the board"))
