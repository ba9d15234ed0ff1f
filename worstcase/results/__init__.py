"""The answers: plain data that prints, saves and loads without the model."""
