"""The distributed grid: every use of DMDA, and the operators that live on it."""
