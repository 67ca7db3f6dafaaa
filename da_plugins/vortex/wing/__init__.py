"""A thin aerofoil that sheds vortices from both edges, and the taps that feel them."""
