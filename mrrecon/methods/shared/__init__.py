"""What several methods have in common. method.py has the interface that they all follow."""
