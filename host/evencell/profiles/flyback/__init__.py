"""The flyback ring's circuit equations, and the pulse widths that a profile derives from them."""
