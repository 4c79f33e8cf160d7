"""Synchrophasor measurement."""
