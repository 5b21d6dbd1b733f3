"""The rules, by subject. Defining a `Rule` in a module here is all that registers it."""
