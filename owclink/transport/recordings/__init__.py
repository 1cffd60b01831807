"""Samples in files: SigMF recordings and oscilloscope exports."""
