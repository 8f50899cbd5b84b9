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
        "stored settings, calibration or history are unreadable, or from a newer firmware"
        " (`set --reset` and `calibrate --reset` replace them)",
    ),
    faults.CRASH: ("crash", "the firmware raised an exception"),
    faults.OVERCURRENT: ("overcurrent", "the current of {where} cannot be kept within its limit"),
    faults.SYNC_LOST: ("sync_lost", "the sync line stopped or lost its rhythm, and the gates stopped"),
    faults.DC_OFFSET: ("dc_offset", "the transformer's DC offset ran away"),
    faults.AUX_VOLTAGE: ("aux_voltage", "the auxiliary battery is outside its voltage limits"),
    faults.LINK_STUCK: ("link_stuck", "the link above {where} does not follow its reference"),
    faults.PORT_STUCK: ("port_stuck", "the port of {pack} does not follow its reference"),
    faults.PORT_VOLTAGE: ("port_voltage", "the port of {pack} is outside its voltage limits"),
    faults.ADDRESS_TAKEN: (
        "address_taken",
        "another slave has this pack's number; give each its own can.pack",
    ),
    faults.PACK_LOST: ("pack_lost", "the slave of {pack} is not heard, so the plan leaves it out"),
    faults.PACK_FAULT: ("pack_fault", "the slave of {pack} has latched a fault, so the plan leaves it out"),
    faults.PACK_RESTARTED: ("pack_restarted", "the slave of {pack} has restarted"),
    faults.PACK_MISMATCH: ("pack_mismatch", "{pack} and the master differ in cell count or CAN version"),
    faults.MASTER_SILENT: ("master_silent", "no references come from the master, so the links are at zero"),
    faults.MASTER_RESTARTED: ("master_restarted", "the master has restarted"),
    faults.FRAME_LOST: ("frame_lost", "CAN frames from {sender} went missing"),
    faults.FRAME_REPEATED: ("frame_repeated", "repeated or old CAN frames from {sender} were ignored"),
    faults.FRAME_CORRUPT: ("frame_corrupt", "corrupt CAN frames from {sender} were ignored"),
    faults.BUS_ERRORS: ("bus_errors", "the CAN bus has errors; check its wiring, termination and bitrate"),
    faults.BUS_OFF: ("bus_off", "the CAN controller left the bus after too many errors, and tries again"),
    faults.CAN_CONTROLLER: ("can_controller", "the CAN controller does not answer or lost its set-up"),
}


def describe_fault(code: int, cell: int) -> Fault:
    name, message = _FAULTS.get(
        code, (f"fault_{code}", "{where} has a fault that this evencell does not know")
    )
    if code == faults.OPEN_WIRE and not cell:
        message = "the sense wire at the bottom of cell 1 is open or loose"
    where, pack = f"cell {cell}" if cell else "the board", f"pack {cell}"
    text = message.format(where=where, pack=pack, sender=pack if cell else "the master")
    names_a_pack = "{pack}" in message or "{sender}" in message
    return Fault(name, None if names_a_pack else cell or None, text)
