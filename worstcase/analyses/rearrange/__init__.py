"""Re-orders the columns of a table of scenarios, so that a quantity is as bad as it can be made."""
