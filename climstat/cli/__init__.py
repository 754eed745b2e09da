"""The command line: one thin module per subcommand.

Modules here import the numerical libraries inside functions only. That keeps ``--help``, shell
completion and an idle ``evaluate`` quick, and lets ``main`` set up BLAS and HDF5 before they load.
"""
