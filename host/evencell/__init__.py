"""Host tool for evencell balancer boards."""
