"""Signal sets and labels designed for a channel."""
