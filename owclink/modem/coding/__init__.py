"""Error-correcting codes, and how their codewords lie in a stream of symbols."""
