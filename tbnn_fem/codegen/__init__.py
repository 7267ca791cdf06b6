"""From one description of a potential to its derivatives, in NumPy, PyTorch, C and Fortran."""
