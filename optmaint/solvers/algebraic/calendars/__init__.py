"""Items that share calendars: facility location, and integer multiples of a base interval."""
