"""Links with frames: pilots, synchronisation and adaptation."""
