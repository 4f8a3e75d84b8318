"""The panel and its parts. Each shows some of the session, and calls it; none keeps state of its own."""
