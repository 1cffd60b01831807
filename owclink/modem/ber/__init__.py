"""Error rates: counted, weighted and from theory."""
