"""The saved format of each answer. Importing one registers it."""

from worstcase.results.formats import bounds, design, result, stress  # noqa: F401
