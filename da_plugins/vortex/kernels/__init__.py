"""Compiled kernels: arrays in, arrays out. `tests/vortex/plain.py` says what each one means.

Every kernel takes `(ensemble, out, constants, …)`, where `constants` is `Flow.constants`, and
fills a row of `out` for each member. It trusts the shapes that it is given.

Numba refreshes a cached kernel only when the kernel's own file changes. After editing `lanes.py`,
`elements.py` or `induction.py`, delete this folder's `__pycache__`.
"""
