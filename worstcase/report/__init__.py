"""What is handed in: words, tables and figures, made from a result alone."""
