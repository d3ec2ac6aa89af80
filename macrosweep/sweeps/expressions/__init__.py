"""The one language of claims, targets, objectives, formulas, tables and plots. Nothing is executed."""
