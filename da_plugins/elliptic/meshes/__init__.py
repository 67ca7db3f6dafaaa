"""Meshes: simple shapes, files, and the values between their nodes."""
