"""The mathematics, as pure functions on arrays. Nothing here imports the runtime."""
