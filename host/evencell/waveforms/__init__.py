"""Logic traces and analog waveforms: hold, draw, write and compare them."""
