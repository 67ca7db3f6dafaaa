"""Resistivity surveys over a vertical section."""
