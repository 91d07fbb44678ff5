"""Every option that changes a result, declared once for the command, Python and provenance.

Nothing here imports NumPy, so that `tdt --help` is quick.
"""
