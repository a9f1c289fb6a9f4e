"""Individual follow-up: its checks, and its splitting into pieces and periods."""
