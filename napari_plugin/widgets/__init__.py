"""The panel and its parts. They display the session and call its methods. The session holds the state."""
