"""Control laws: numbers in, timing out, no hardware."""
