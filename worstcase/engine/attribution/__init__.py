"""What each input contributes to a tail: Shapley values, allocations and stand-alone figures."""
