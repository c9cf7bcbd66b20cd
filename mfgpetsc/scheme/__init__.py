"""The finite-difference scheme, on plain arrays and for any dimension."""
