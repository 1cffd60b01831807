"""One flowgraph in several processes."""
