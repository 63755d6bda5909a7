"""Limits for the homes of a contract group, kept within their service curve."""
