"""Power stages, driven by gate edges alone."""
