"""What docs/python.md promised at the release is still there. Add to these tables, and never take away."""

import dataclasses
import inspect
import math

import pytest

import evencell

NEEDED = inspect.Parameter.empty
SPAN = {"board": None, "start_utc_s": None, "end_utc_s": None}
ARGUMENTS = {  # in order, with their defaults
    "connect": {"port": None},
    "load": {"path": NEEDED, **SPAN},
    "Connection.samples": {"duration_s": math.inf},
    "Connection.start": {"force": False},
    "Connection.stop": {},
    "Connection.clear": {},
    "Connection.lead_up": {},
    "Connection.close": {},
    "Description.from_json": {"document": NEEDED},
    "Recording": {"path": NEEDED},
    "Recording.boards": {},
    "Recording.series": SPAN,
    "Recording.envelope": {**SPAN, "buckets": 1000},
    "Recording.events": {**SPAN, "kinds": ()},
    "Recording.close": {},
}
ATTRIBUTES = {
    "Connection": "description __enter__ __exit__",
    "Description": "board name serial converter chemistry cell_count firmware tick_ms bench settings extras modes",
    "Sample": "seq time_s state cell_v spread_v temperature_c flow mode mode_is_estimate faults extras dropped"
    " valid gates_on stopped forced injected bench",
    "Fault": "name cell message",
    "LeadUp": "faults fault_time_s samples modes",
    "Recording": "__enter__ __exit__",
    "RecordedBoard": "serial label port description start_utc_s end_utc_s frames",
    "Series": "description utc_s time_s seq state cell_v spread_v temperature_c flow faults extras valid gates_on"
    " injected __len__",
    "Envelope": "utc_s bucket_s low mean high",
    "Event": "utc_s kind message serial port details",
}


@pytest.mark.parametrize("name", ARGUMENTS)
def test_a_call_keeps_its_arguments_and_needs_no_more(name):
    owner, _, method = name.partition(".")
    function = getattr(getattr(evencell, owner), method) if method else getattr(evencell, owner)
    now = [each for each in inspect.signature(function).parameters.values() if each.name != "self"]
    released = ARGUMENTS[name]
    old, added = now[: len(released)], now[len(released) :]
    assert [(each.name, each.default) for each in old] == list(released.items())
    assert all(each.kind == each.POSITIONAL_OR_KEYWORD for each in old)
    assert all(each.default is not NEEDED for each in added)


@pytest.mark.parametrize("name", ATTRIBUTES)
def test_a_class_keeps_its_attributes(name):
    public = getattr(evencell, name)
    fields = dataclasses.fields(public) if dataclasses.is_dataclass(public) else ()
    assert set(ATTRIBUTES[name].split()) <= {*dir(public), *(field.name for field in fields)}


def test_the_errors_keep_their_base_and_their_exit_status():
    errors = (evencell.EvencellError, evencell.BoardError, evencell.InputError)
    assert all(issubclass(error, evencell.EvencellError) for error in errors)
    assert [error.exit_status for error in errors] == [1, 1, 2]
