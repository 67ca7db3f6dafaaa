"""The studies and figures of Le Provost et al. (2022), and the truth of its third example."""
