"""Users' data files: text, tables and arrays, read and checked."""
