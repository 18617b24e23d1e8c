"""A scenario as processes and topics, and their launcher."""
