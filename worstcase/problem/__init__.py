"""The question's subject: a model, the laws of its inputs, and the pairs that may be linked."""
