"""The figures, a module for each subject."""
