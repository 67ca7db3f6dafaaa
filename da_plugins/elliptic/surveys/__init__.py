"""Resistivity surveys: their files, and where their electrodes stand."""
