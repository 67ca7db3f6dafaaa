"""Impedance tomography with the complete electrode model."""
