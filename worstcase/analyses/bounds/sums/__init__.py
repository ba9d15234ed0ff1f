"""Brackets of a model that is known to be a sum, from its margins and with no model row."""
