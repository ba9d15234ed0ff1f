"""The worst over all copulas: a law that attains a value, and a value that no law can pass."""
