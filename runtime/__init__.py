"""The dataflow runtime."""
