"""The command line as a whole: its flags, its page in the manual, and how it ends."""

import re
import signal
import subprocess
import sys

import pytest
import typer

from evencell.cli import app
from support import ROOT, evencell, long


def walk(command, path=()):
    if not hasattr(command, "list_commands"):
        yield " ".join(path), command
        return
    for name in command.list_commands(None):
        yield from walk(command.get_command(None, name), (*path, name))


COMMANDS = dict(walk(typer.main.get_command(app)))
FLAGS = {name: {flag for each in its.params for flag in each.opts} for name, its in COMMANDS.items()}


def test_every_command_has_json():
    assert len(FLAGS) > 25 and [name for name, flags in FLAGS.items() if "--json" not in flags] == []


@pytest.mark.parametrize("pair", [{"--board", "-b"}, {"--port", "-p"}, {"--out", "-o"}, {"--select", "-k"}])
def test_a_short_flag_comes_with_its_long_one_everywhere(pair):
    assert [name for name, flags in FLAGS.items() if len(pair & flags) == 1] == []


def test_the_manual_lists_every_command_with_flags_that_it_has():
    page = (ROOT / "docs" / "commands.md").read_text(encoding="utf-8").partition("\n## ")[0]
    listed = set()
    for usage in re.findall(r"`([^`]+)`", " ".join(re.findall(r"(?m)^\| (`.*?) \| ", page))):
        start = usage.replace("CONVERTER", "zcs") + " "
        (name,) = [name for name in COMMANDS if start.startswith(f"{name} ")]
        assert set(re.findall(r"--[\w-]+", usage)) <= FLAGS[name], usage
        listed.add(name)
    assert listed == {name for name in COMMANDS if name == "design zcs" or not name.startswith("design")}


def test_no_summary_in_the_help_is_cut_off():
    assert not re.search(r"(?m)\.\.\.$", evencell("--help").stdout.partition("Commands:")[2])


@pytest.mark.parametrize(
    ("arguments", "number", "status"),
    [
        ("virtual -b zcs", signal.SIGTERM, 0),
        ("demo --speed 1", signal.SIGTERM, 130),
        pytest.param("demo --speed 1", signal.SIGINT, 130, marks=long),
        pytest.param("virtual -b zcs", signal.SIGINT, 0, marks=long),
        pytest.param("monitor -p virtual:zcs", signal.SIGHUP, 0, marks=long),
    ],
)
def test_an_interrupt_ends_a_stream_and_cuts_anything_else_short(arguments, number, status):
    with subprocess.Popen(
        [sys.executable, "-m", "evencell", *arguments.split()],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(number, signal.SIG_DFL),  # a shell's background job ignores some
    ) as process:
        try:
            process.stdout.readline()
            process.send_signal(number)
            assert b"Traceback" not in process.communicate(timeout=300)[1]
        finally:
            process.kill()
    assert process.returncode == status
