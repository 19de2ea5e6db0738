"""A module for each paper, and the steps that they share."""
