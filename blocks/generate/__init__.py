"""Sources that make their own samples."""
