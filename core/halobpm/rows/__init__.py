"""What is known of a run's rows: their bins, their scans, their noise, and where they came from."""
