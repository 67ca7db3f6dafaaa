"""Imaging the ground from a field survey, or from a series of them."""
