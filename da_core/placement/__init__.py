"""Choosing sensors by the error that a Kalman filter would have: see docs/design.md."""
