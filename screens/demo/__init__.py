"""The demo screen: a challenge as its player sees it, on real ports of this machine."""
