"""Scores what tdt infers on cases whose truth is known, and compares two versions of tdt.

The cases use only the public functions and the command line, so that they run on any release.
"""
