"""Conformance checks for your own components.

Each check returns nothing, or raises `AssertionError` with what is wrong and where. None changes
its arguments. A component may loosen a check's default tolerance with a `check_tolerance`
attribute, which `ellida check` honours too.
"""

from da_core.testing.model import check_model
from da_core.testing.operator import check_operator
from da_core.testing.prior import check_prior
from da_core.testing.scheme import check_scheme

__all__ = ["check_model", "check_operator", "check_prior", "check_scheme"]
