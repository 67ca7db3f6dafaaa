"""A scheme that has only `update`, in the form that the loop drives."""

from typing import Any

import attrs
from numpy.random import Generator

from da_core.algebra.links import regression_link
from da_core.ensembles import centred
from da_core.errors import InputError
from da_core.interfaces.belief import Belief, BeliefScheme, Expectation
from da_core.interfaces.link import Link
from da_core.interfaces.observation import Observation
from da_core.interfaces.overrides import outdates
from da_core.interfaces.scheme import Analysis, AnalysisScheme


@attrs.frozen
class Plain(BeliefScheme):
    """Its belief is the members alone."""

    scheme: AnalysisScheme

    def expect(self, belief: Belief, observation: Observation) -> Expectation:
        readings = observation.predict(belief.members)
        return Expectation(*centred(readings), readings)

    def condition(
        self, belief: Belief, observation: Observation, expected: Expectation, rng: Generator
    ) -> Belief:
        analysis = self.scheme.update(belief.members, observation, rng)
        if not isinstance(analysis, Analysis):
            raise InputError(
                f"{type(self.scheme).__name__}.update returned {type(analysis).__name__}. "
                "Return Analysis(ensemble)."
            )
        return Belief(analysis.ensemble, None, None, {}, analysis.diagnostics, analysis.successor)

    def smoothing_link(self, before: Belief, after: Belief, notes: dict[str, Any]) -> Link:
        # A scheme with only `update` may still know its link best.
        link: Link = getattr(self.scheme, "smoothing_link", regression_link)(before, after, notes)
        return link


def driven(scheme: AnalysisScheme) -> BeliefScheme:
    """`scheme`, with the methods that the loop calls."""
    if isinstance(scheme, BeliefScheme) and not outdates(type(scheme), "update", "condition"):
        return scheme
    return Plain(scheme)


def given(scheme: BeliefScheme) -> AnalysisScheme:
    """The inverse of `driven`."""
    return scheme.scheme if isinstance(scheme, Plain) else scheme
