"""Try a game's functions, to learn its scales and traits and to find faults in its statement."""
