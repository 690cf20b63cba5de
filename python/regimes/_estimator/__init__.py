"""What the models share: the base class, findings, plot style, reports and the saved archive."""
