"""The paper's figures and tables, made again and set beside the published values."""
