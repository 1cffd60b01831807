"""Short programs to read, run and copy from."""
