"""Further brackets that explain one: what each statement bought, and what would narrow it more."""
