"""What the user states: the box, the game and its functions."""
