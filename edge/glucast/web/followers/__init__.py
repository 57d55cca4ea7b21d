"""Nightscout's read routes, for watches, clocks and Home Assistant. docs/reference/followers.md describes them."""

from glucast.web.followers.access import admits, is_follower_path
from glucast.web.followers.routes import Followers

__all__ = ["Followers", "admits", "is_follower_path"]
