"""The messages of GNU Radio's ZeroMQ blocks."""
