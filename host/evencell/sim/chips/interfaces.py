"""What a board's buses ask of a chip's model."""

from typing import Any, Protocol, runtime_checkable

SpiGpios = tuple[int, int, int, int]  # SCK, MOSI, MISO, CS


class I2cChip(Protocol):
    present: bool

    def write(self, time_s: float, data: bytes) -> None: ...

    def read(self, time_s: float, count: int) -> bytes: ...

    def restore(self) -> None: ...


class SpiChip(Protocol):
    """In SPI mode 0 or 3."""

    present: bool

    def select(self, time_s: float, selected: bool) -> None: ...

    def transfer(self, time_s: float, data: bytes) -> bytes: ...

    def restore(self) -> None: ...


@runtime_checkable
class TwinnedChip(Protocol):
    """A chip whose model also runs inside the virtual board's interpreter, from a module of this package."""

    drift_codes: float

    def export(self, time_s: float) -> bytes: ...


class TwinnedSpiChip(SpiChip, TwinnedChip, Protocol):
    """Its twin is made with `arguments`."""

    arguments: list[Any]
