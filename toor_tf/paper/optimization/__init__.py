"""What a method's step is built from: optimisers, schedules, averages and sums over replicas."""
