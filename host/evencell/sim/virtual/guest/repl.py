"""The friendly and the raw REPL, over the simulated serial port.

The unix port's own REPL reads the process's terminal, outside board time. This one speaks the same
protocol (docs/reference/repl.rst in MicroPython) and hands every statement to the real interpreter.
"""

import sys

import channel
from console import print_exception, stdin, stdout

_CTRL_A, _CTRL_B, _CTRL_C, _CTRL_D, _CTRL_E = (bytes([code]) for code in range(1, 6))
_PASTE_WINDOW_BYTES = 4096
_BANNER = f"MicroPython {sys.version.split('MicroPython ')[1]}; evencell virtual board\n"

scope = {"__name__": "__main__"}


def execute(source: bytes, name: str = "<stdin>", mode: str = "exec", separator: bytes = b"") -> bool:
    """False if the code asked for a soft reset."""
    failure: BaseException | None = None
    try:
        channel.interrupt_char = 3
        if _CTRL_C in channel.serial_input:
            channel.serial_input = channel.serial_input.split(_CTRL_C, 1)[1]
            raise KeyboardInterrupt
        exec(compile(source, name, mode), scope)
    except BaseException as error:
        failure = error
    channel.interrupt_char = -1
    stdout.buffer.write(separator)
    if failure and not isinstance(failure, SystemExit):
        print_exception(failure)
    stdout.buffer.write(separator)
    return not isinstance(failure, SystemExit)


def _read() -> bytes:
    return stdin.buffer.read(1)


def _is_unfinished(source: bytes) -> bool:
    lines = source.split(b"\n")
    if lines[0].rstrip().endswith(b":") or source.startswith(b"@"):
        return bool(lines[-1].strip())
    opened = sum(source.count(bracket) for bracket in (b"(", b"[", b"{"))
    closed = sum(source.count(bracket) for bracket in (b")", b"]", b"}"))
    return bool(lines[-1]) and not source.startswith(b"#") and (opened > closed or source.endswith(b"\\"))


def friendly() -> bool:
    """True to change to the raw REPL, False for a soft reset."""
    stdout.write(_BANNER + ">>> ")
    source = b""
    while True:
        key = _read()
        if key in (_CTRL_A, _CTRL_D) and not source:
            stdout.write("\n")
            return key == _CTRL_A
        if key == _CTRL_B and not source:
            stdout.write("\n" + _BANNER + ">>> ")
        elif key == b"\r" and _is_unfinished(source):
            source += b"\n"
            stdout.write("\n... ")
        elif key in (b"\r", _CTRL_C) or (key == _CTRL_E and not source):
            stdout.write("\n")
            source = _paste() if key == _CTRL_E else source if key == b"\r" else b""
            if source.strip() and not execute(source + b"\n", mode="exec" if key == _CTRL_E else "single"):
                return False
            source = b""
            stdout.write(">>> ")
        elif key in (b"\x08", b"\x7f"):
            if source and not source.endswith(b"\n"):
                source = source[:-1]
                stdout.write("\x08 \x08")
        elif key >= b" " or key == b"\t":
            source += key
            stdout.write(key)


def _paste() -> bytes:
    stdout.write("paste mode; Ctrl-C to cancel, Ctrl-D to finish\n=== ")
    source = b""
    while (key := _read()) not in (_CTRL_C, _CTRL_D):
        source += b"\n" if key == b"\r" else key
        stdout.write("\n=== " if key == b"\r" else key)
    stdout.write("\n")
    return source if key == _CTRL_D else b""


def raw() -> bool:
    """True to change to the friendly REPL, False for a soft reset."""
    greeting = "raw REPL; CTRL-B to exit\n>"
    stdout.write(greeting)
    source = b""
    while True:
        key = _read()
        if key == _CTRL_B:
            stdout.write("\n")
            return True
        if key == _CTRL_D or (key == _CTRL_A and source == _CTRL_E + b"A"):
            if key == _CTRL_D:
                stdout.write("OK" if source else "OK\n")
            if not source or not execute(source if key == _CTRL_D else _raw_paste(), separator=_CTRL_D):
                return False
            source = b""
            stdout.write(">")
        elif key in (_CTRL_A, _CTRL_C):
            source = b""
            stdout.write(greeting if key == _CTRL_A else "")
        else:
            source += key


def _raw_paste() -> bytes:
    stdout.buffer.write(b"R\x01" + _PASTE_WINDOW_BYTES.to_bytes(2, "little"))
    source = bytearray()
    while (key := _read()) not in (_CTRL_C, _CTRL_D):
        source += key
        if len(source) % _PASTE_WINDOW_BYTES == 0:
            stdout.buffer.write(_CTRL_A)
    stdout.buffer.write(_CTRL_D)
    return bytes(source) if key == _CTRL_D else b"raise KeyboardInterrupt"
