"""Meshes: built-in shapes and users' files."""
