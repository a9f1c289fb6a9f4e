"""Pictures of tidy tables. Import this package inside a method: it loads matplotlib."""
