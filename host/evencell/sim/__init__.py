"""Simulated boards, and the circuits and chips around them."""
