"""How to compute a given `Sums` quickly. Nothing here knows of solvers, schemes or seconds."""
