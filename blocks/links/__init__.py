"""Links between separately started graphs."""
