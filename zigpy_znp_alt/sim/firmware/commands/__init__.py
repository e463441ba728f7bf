"""The handlers, a module per subsystem.

They lay most replies out byte by byte, so that a mistake in a declaration does not cancel out.
"""
