"""The zigpy adapter."""
