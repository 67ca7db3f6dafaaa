"""Telling when a subclass has changed one method of a pair that must agree."""


def outdates(kind: type, changed: str, inherited: str) -> bool:
    """Whether `kind` overrides the method `changed` below the class that defines `inherited`."""
    for owner in kind.__mro__:
        if inherited in vars(owner):
            return False
        if changed in vars(owner):
            return True
    return False
