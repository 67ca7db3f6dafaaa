"""Pictures of a result. Each gives `None` for a result that lacks what it draws."""

from da_plugins.vortex.figures.animation import flow_animation
from da_plugins.vortex.figures.histories import strengths, wall_pressure
from da_plugins.vortex.figures.tracks import tracks

__all__ = [
    "flow_animation",
    "strengths",
    "tracks",
    "wall_pressure",
]
