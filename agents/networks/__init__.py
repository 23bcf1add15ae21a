"""The networks: how an observation is read, the shared auction, its outputs, and the linear rule for queues."""
