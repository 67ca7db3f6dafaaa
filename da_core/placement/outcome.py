"""The answer to where the sensors should go."""

import attrs


@attrs.frozen
class Design:
    """The sensors that `design` chose. Errors are root mean squares over the target's values.

    Args:
        chosen: Their names, in the operator's order. A sensor with no name goes by its index.
        kept: Those among them that were asked for.
        expected_error: The error that a Kalman filter would have with them.
        error_with_all: The same with every sensor.
        errors: The least error that was found for each number of sensors, up to twice as many.
        sensors: The number of candidates.
        span: The first and the last time over which the errors are averaged.
        draws: The draws from the prior along which the problem was linearized.
        target: The derived output whose error is meant, or `"state"`.
    """

    chosen: list[str]
    kept: list[str]
    expected_error: float
    error_with_all: float
    errors: dict[int, float]
    sensors: int
    span: tuple[float, float]
    draws: int
    target: str = "state"
