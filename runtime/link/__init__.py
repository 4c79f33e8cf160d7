"""Links carry one stream between two processes over ZeroMQ; docs/link-format.md is the protocol."""

BUFFER = 16 * 2**20  # bytes that a sender holds by default
