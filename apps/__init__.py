"""The built-in models. Each file is a complete script that uses only the public API."""
