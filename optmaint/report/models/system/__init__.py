"""What a report shows of a system: its diagram, its blocks, and where its downtime and its money go."""
