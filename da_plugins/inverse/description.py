"""A static problem as `fit` takes it: sums of covariances, whose variances may be left to learn."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import attrs

from da_core import Array
from da_plugins.inverse.priors.bounds import Bounds
from da_plugins.inverse.thinning import MOST_ROWS


@attrs.frozen(eq=False)
class Term:
    """One part of a covariance, times a variance.

    Args:
        part: In a prior, a `Covariance`. In an error that readings share, a matrix (readings, any)
            whose columns are its independent patterns. In the noise, a variance for each reading.
        variance: The factor on it, or the first guess of that.
        width: How far its logarithm may be from that guess, as a standard deviation. With 0 the
            variance is fixed, and otherwise it is learnt.
        name: What the result calls it.
        most: A limit on the learnt variance.
    """

    part: Any
    variance: float = 1.0
    width: float = 0.0
    name: str = ""
    most: float = float("inf")


@attrs.frozen(eq=False)
class Known:
    """Measured values of the state itself. They are believed as stated, and never lose weight.

    Args:
        rows: A sparse or dense matrix (values, state).
        values: What it gives for the true state.
        std: The standard deviation of each value's error, above 0.
    """

    rows: Any
    values: Array
    std: Array


@attrs.frozen(eq=False)
class Field:
    """A Gaussian prior, whose covariance is a sum of terms.

    Args:
        mean: Its mean.
        terms: The terms.
        together: Added to the covariance of the logarithms of the learnt variances: a number, or a
            matrix (terms, terms).
        known: Values of the state that were measured.
        bounds: If given, the Gaussian is that of a latent variable, which they map to the state.
        sharp: Terms with an `EdgeField`, which take the place of `terms` if the readings show
            edges.
        sharp_relative: Their variances are shares of the smooth fit's mean squared difference
            between neighbours.
        is_sharp: With `True`, they take that place with no test.
        relative: Only the ratios of the variances are guesses. The readings give their first size.
        free_level: The mean is only where a search for a better constant starts.
        variants: Gives fields much like this one, such as with other lengths. The fit moves to the
            one with the most evidence, and asks that one in turn.
        penalty: What is taken off this field's log evidence in that search.
        rival: Gives the field with nothing stated, against which this one is tested.
        was_learnt: Its fixed variances are from an earlier fit, so its mode need not be exact.
    """

    mean: Array
    terms: Sequence[Term]
    together: Array | float = 0.0
    known: Known | None = None
    bounds: Bounds | None = None
    sharp: Sequence[Term] | None = None
    sharp_relative: bool = False
    is_sharp: bool | None = None
    relative: bool = False
    free_level: bool = False
    variants: Callable[[], Iterable["Field"]] | None = None
    penalty: float = 0.0
    rival: Callable[[], "Field"] | None = None
    was_learnt: bool = False

    @property
    def centre(self) -> Array:
        """The state that `mean` stands for, which is within any bounds."""
        return self.mean if self.bounds is None else self.bounds.state(self.mean)


@attrs.frozen(eq=False)
class Errors:
    """The errors of all the operator's readings, whether or not they are fitted.

    Args:
        floor: The part of each reading's noise variance that is fixed.
        noise: Further independent noise.
        shared: Errors that readings share, such as those of a simplified model. A function that
            gives them for a state is called again when the state has moved far.
        outliers: Whether a reading that the others contradict loses weight.
        learning_rows: Variances and edges are learnt from at most so many readings, or
            combinations of them. Fewer are quicker, and enough if the readings say much the same.
        dof: With these degrees of freedom, the independent noise is Student's t.
        reject: A reading that the others miss by more standard deviations is set aside.
    """

    floor: Array
    noise: Sequence[Term] = ()
    shared: Sequence[Term] | Callable[[Array], Sequence[Term]] = ()
    outliers: bool = True
    learning_rows: int = MOST_ROWS
    dof: float | None = None
    reject: float | None = None

    @property
    def are_weighed(self) -> bool:
        """Whether any reading may lose weight."""
        return self.outliers or self.dof is not None or self.reject is not None
