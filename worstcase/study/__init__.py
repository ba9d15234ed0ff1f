"""Study files: a problem, a quantity and a search, described in TOML."""
