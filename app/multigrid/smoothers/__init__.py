"""Smoothers: functions from a residual to a correction."""
