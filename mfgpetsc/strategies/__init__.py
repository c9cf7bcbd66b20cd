"""Routes to the equilibrium: continuation, refinement, the hybrid and their fallbacks."""
