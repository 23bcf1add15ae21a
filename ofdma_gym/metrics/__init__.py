"""What is measured of a policy: statistics that pool episodes, and their 95% intervals."""
