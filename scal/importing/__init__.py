"""Translating a Stock Synthesis run into an ordinary study."""
