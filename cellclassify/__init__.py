"""Tell swimming cells apart by how they move."""
