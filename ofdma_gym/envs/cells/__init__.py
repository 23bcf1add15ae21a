"""What the tasks of several interfering cells share."""
