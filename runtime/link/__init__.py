"""Links: frames over ZeroMQ."""
