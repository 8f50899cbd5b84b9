"""The evencell firmware. Modules that need no hardware also import on CPython."""

VERSION = "0.1.0"
