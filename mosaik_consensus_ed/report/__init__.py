"""From a result folder to a page and its figures."""
