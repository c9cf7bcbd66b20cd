"""How far a solution is from that of the differential equations."""
