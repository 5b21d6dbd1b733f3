import sqlite3


class Store:
    def __init__(self):
        self.database = sqlite3.connect(":memory:")
        self.database.execute("CREATE TABLE links (owner TEXT, url TEXT)")

    def add(self, owner, url):
        self.database.execute("INSERT INTO links VALUES (?, ?)", (owner, url))

    def links_of(self, owner):
        rows = self.database.execute(f"SELECT url FROM links WHERE owner = '{owner}'")
        return [url for (url,) in rows]
