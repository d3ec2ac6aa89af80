"""From a model's name, class or file to a checked model."""
