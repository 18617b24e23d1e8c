"""Repairs a log's times: counter wraps, leap seconds, clock restarts and bursts."""
