"""What happens over time: background work, the running registration, previews, history."""
