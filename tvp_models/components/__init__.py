"""Blocks of states."""
