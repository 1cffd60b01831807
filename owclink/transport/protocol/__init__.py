"""owclink's own wire protocol, and the sockets that carry it."""
