"""Sources and sinks for live sensors."""
