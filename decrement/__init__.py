"""From cohort records and exposure tables to published decrement tables."""
