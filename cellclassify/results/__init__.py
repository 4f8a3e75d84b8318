"""The results folder: its files, how they are written safely, and how they are read back."""
