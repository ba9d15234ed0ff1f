"""The design that costs least while its requirements hold under every law of a set."""
