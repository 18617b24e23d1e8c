"""Proposes settings for logs that come with none."""
