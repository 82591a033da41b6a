"""What services ask for, what the instances should be, and what runs."""
