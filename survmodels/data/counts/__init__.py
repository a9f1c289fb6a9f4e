"""Tables of counts by age: age labels, populations and reference rates."""
