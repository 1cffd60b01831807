"""Tables of numbers in users' text files."""
