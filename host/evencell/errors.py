"""Errors that reach the user as one sentence: the cause, then the cure."""


class EvencellError(Exception):
    exit_status = 1


class InputError(EvencellError):
    """A bad argument, profile or file."""

    exit_status = 2


class BoardError(EvencellError):
    """The board is missing, silent or refused a command."""
