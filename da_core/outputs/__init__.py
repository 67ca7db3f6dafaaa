"""Recorders of what an estimate implies: derived outputs and forecasts."""
