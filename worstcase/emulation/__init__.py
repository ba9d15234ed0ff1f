"""Searching on an emulator, for models too slow to run millions of times."""
