"""SMPS and MPS, read and written."""
