"""The simpler methods that the papers, and we, compare against."""
