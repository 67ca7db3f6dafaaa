"""The general piece: −∇·(k∇u) = f with many loads and readings, and its adjoint."""
