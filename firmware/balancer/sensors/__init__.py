"""Measuring front ends: each turns its chips into one set of readings."""
