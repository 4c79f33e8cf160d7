"""sinetrack."""
