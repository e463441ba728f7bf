"""This library and zigpy-znp, side by side. docs/performance.md gives the method."""
