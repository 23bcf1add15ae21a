"""Results as data: what the files hold, and how policies rank."""
