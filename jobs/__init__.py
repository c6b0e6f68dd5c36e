"""One module for each thing that a user asks for, and the steps that they share."""
