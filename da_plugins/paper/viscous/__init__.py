"""The third example's truth: a viscous vortex patch and its image, in the unbounded plane."""
