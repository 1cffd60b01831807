"""The FLIM paper's figures and claims."""
