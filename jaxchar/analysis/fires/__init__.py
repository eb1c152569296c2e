"""From draws of curves to fires, their return intervals and the fire regime."""
