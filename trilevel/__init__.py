"""Exact carbon taxes for Cournot power markets, and weak trilevel problems in general."""
