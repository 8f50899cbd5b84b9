import contextlib

from evencell.device.ports import SerialPort
from evencell.monitor.watch import watch
from support import served, simulated_port


class Script(contextlib.nullcontext):
    """A view that takes one step for each thing it is waiting to see, and then presses Ctrl-C."""

    def __init__(self, *steps):
        super().__init__()
        self.steps, self.seen = list(steps), []

    def show(self, description, sample):
        self._saw(f"sample of {description.board}")

    def notice(self, message):
        self._saw(message)

    def _saw(self, text):
        self.seen.append(text)
        if self.steps[0][0] in text:
            self.steps.pop(0)[1]()
        if not self.steps:
            raise KeyboardInterrupt


def test_survives_unplugging_and_another_board_coming_back():
    with contextlib.ExitStack() as boards:
        url = boards.enter_context(served("--set", "name=first"))
        view = Script(
            ("sample of first", boards.close),
            (
                "unplugged",
                lambda: boards.enter_context(served("--set", "name=second", listen=url[len("socket://") :])),
            ),
            ("sample of second", lambda: None),
        )
        watch(lambda: SerialPort(url), view, duration_s=120)
    assert not view.steps


def test_says_when_the_board_is_at_its_prompt_and_carries_on_after_a_reset():
    with simulated_port("autostart=false") as port:
        view = Script(
            ("sample", lambda: port.write(b"\x03")),
            ("MicroPython prompt", lambda: port.write(b"\x04")),
            ("sample", lambda: None),
        )
        watch(lambda: port, view, duration_s=30)
    assert not view.steps
