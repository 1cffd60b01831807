"""GNU Radio's ZeroMQ wire format."""
