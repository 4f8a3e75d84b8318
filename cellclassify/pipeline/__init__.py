"""From the paths that a user names to a results folder."""
