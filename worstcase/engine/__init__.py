"""The one evaluator: from vines to model outputs, under a budget, on any number of workers."""
