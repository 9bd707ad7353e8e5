"""What ``res.diagnose`` finds, what it advises, and the interval that follows."""
