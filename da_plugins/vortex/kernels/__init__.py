"""Compiled kernels: arrays in, arrays out. `tests/vortex/plain.py` says what each one means.

Most kernels take `(ensemble, out, constants, …)`, where `constants` is `Flow.constants`, and
fill a row of `out` for each member. They trust the shapes that they are given.

Numba refreshes a cached kernel only when the kernel's own file changes. After editing `lanes.py`,
`elements.py`, `induction.py` or `slopes.py`, delete this folder's `__pycache__`.
"""
