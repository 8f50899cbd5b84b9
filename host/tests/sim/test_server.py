"""Who gets the served board's port."""

import socket

import pytest

from evencell.sim.server import open_listener, serve


class Echo:
    """Stands in for a board, and ends the server after so many steps."""

    time_s = 0.0

    def __init__(self):
        self.input, self.output, self.steps = bytearray(), bytearray(), 0

    def run(self, duration_s):
        self.steps += 1
        if self.steps > 20:
            raise KeyboardInterrupt
        self.output += self.input.replace(b"bye", b"")
        self.input.clear()


@pytest.mark.parametrize(("first_leaves", "answer"), [(True, b"hello"), (False, b"")])
def test_the_port_is_free_as_soon_as_its_user_has_closed_it(first_leaves, answer):
    with open_listener("127.0.0.1", 0, False) as listener:
        first, second = (socket.create_connection(listener.getsockname(), 30) for _ in range(2))
        with first, second:
            first.sendall(b"bye")
            if first_leaves:
                first.close()
                second.sendall(b"hello")
            with pytest.raises(KeyboardInterrupt):
                serve(Echo(), listener, 1)
            assert second.recv(100) == answer
