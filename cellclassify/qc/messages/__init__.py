"""The words of every finding, with one module for each stage. `qc.catalogue.message` says how to add one."""
