"""Where release 0.1.0 kept `Transform`, and so where the plans that it pickled look for it."""

from tdtcli import Transform

__all__ = ["Transform"]
