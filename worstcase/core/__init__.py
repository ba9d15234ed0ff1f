"""What every layer uses: quantities, estimates, errors, text and files."""
