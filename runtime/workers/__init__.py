"""Running one graph in several processes."""
