"""What the searches over vines share: moves, objectives, racing, screening and validation."""
