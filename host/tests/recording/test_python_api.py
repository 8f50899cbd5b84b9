"""The public Python interface, and its page."""

import dataclasses
import re

import pytest

import evencell
from made_up import BOOT_UTC_S, batch, record, sample, source
from support import ROOT

PAGE = (ROOT / "docs" / "python.md").read_text(encoding="utf-8")


def test_the_examples_on_the_page_run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    record(tmp_path / "run.db", batch(map(sample, range(50))))
    names = {}
    for example in re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL):
        exec(example, names)
    printed = capsys.readouterr().out
    assert printed.count("(12.4") == 10 and "(50, 4)" in printed
    for too_late in (names["board"].stop, names["recording"].boards):
        with pytest.raises(evencell.InputError, match="closed"):
            too_late()


@pytest.mark.parametrize("name", evencell.__all__)
def test_the_page_names_all_that_a_user_can_reach(name):
    public = getattr(evencell, name)
    members = [field.name for field in dataclasses.fields(public)] if dataclasses.is_dataclass(public) else []
    members += [member for member in dir(public) if member[0] != "_" and not hasattr(Exception, member)]
    assert [word for word in (name, *members) if not re.search(rf"`{word}\b", PAGE)] == []


def test_every_method_takes_a_board_by_its_name_and_a_span_in_unix_time(tmp_path):
    path = record(
        tmp_path / "run.db",
        *(
            batch(map(sample, range(50)), source(key, name=name))
            for key, name in (("a", "left"), ("b", "right"))
        ),
        *(
            evencell.Event(BOOT_UTC_S + n, kind, f"{key} {n}", key)
            for n in range(4)
            for key in "ab"
            for kind in ("fault", "gap")
        ),
    )
    which = {"board": "right", "start_utc_s": BOOT_UTC_S + 1, "end_utc_s": BOOT_UTC_S + 2}
    with evencell.Recording(path) as recording:
        assert recording.series(**which).seq.tolist() == list(range(10, 21))
        assert recording.envelope(**which, buckets=1).high["bus_mv"].tolist() == [20]
        assert [event.message for event in recording.events(**which, kinds="fault")] == ["b 1", "b 2"]
        with pytest.raises(evencell.InputError, match="no board 'middle'"):
            recording.events("middle")
