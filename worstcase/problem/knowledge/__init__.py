"""What is known about the dependence, read and checked."""
