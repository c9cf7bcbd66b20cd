"""Result files and checkpoints: their format, and reading and writing them."""
