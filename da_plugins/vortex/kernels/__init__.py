"""Compiled kernels: arrays in, arrays out. `tests/vortex/plain.py` says what each one means.

Most kernels take `(ensemble, out, constants, …)`, where `constants` is `Flow.constants`, and
fill a row of `out` for each member. They trust the shapes that they are given.
"""
