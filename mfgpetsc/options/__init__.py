"""Options: where they come from, how they are spelt and what they mean."""
