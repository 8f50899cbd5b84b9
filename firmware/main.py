"""Start the balancer."""
