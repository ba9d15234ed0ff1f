"""Example studies. Each module has a plain NumPy function and its inputs' laws."""
