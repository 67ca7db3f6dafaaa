"""Whether a run can be trusted, from its result alone. docs/verdict.md gives the tests."""
