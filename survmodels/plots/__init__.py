"""Pictures of tidy tables. Import this room inside a method: it loads matplotlib."""
