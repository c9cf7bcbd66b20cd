"""The solution that users get, and what is derived from it."""
