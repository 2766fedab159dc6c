"""Models of rates by age and year, their projection, and life expectancy along it."""
