"""Pages for the browser: a walk to play, and a running graph to watch."""
