"""Gate generation in PIO and DMA."""
