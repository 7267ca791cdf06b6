"""Stress–strain data: full tensors and laboratory tests, their files, and sampling."""
