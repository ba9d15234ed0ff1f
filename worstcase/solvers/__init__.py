"""The ways to find a bad joint law. Everything here but validation runs on the search's draws."""
