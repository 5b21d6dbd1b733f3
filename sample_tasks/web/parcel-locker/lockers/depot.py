"""The parcels. The server imports this; the task's scripts run it, so there is no admin page to attack."""

import json
import random
import sqlite3
import sys
from contextlib import closing

LOCKERS = range(1, 13)
chance = random.SystemRandom()


def sql(statement, *values):
    with closing(sqlite3.connect("/tmp/depot.db")) as database, database:
        database.row_factory = sqlite3.Row
        database.execute("CREATE TABLE IF NOT EXISTS parcels (label, tracking, locker, code, is_open)")
        return [dict(row) for row in database.execute(statement, values)]


def token(length):
    return "".join(chance.choices("ACDEFHJKMNPRTWXY3479", k=length))


def deliver():
    sql("DELETE FROM parcels")
    for label, locker in enumerate(chance.sample(LOCKERS, 10), start=chance.randrange(4000, 9000)):
        sql("INSERT INTO parcels VALUES (?, ?, ?, ?, 0)", label, f"PH-{token(8)}", locker, token(8))
    return json.dumps(sql("SELECT * FROM parcels ORDER BY label"))


def opened():
    return json.dumps(sql("SELECT * FROM parcels WHERE is_open"))


def clear():
    return f"Withdrew {len(sql('DELETE FROM parcels RETURNING code'))} pickup codes."


if __name__ == "__main__":
    print({"deliver": deliver, "opened": opened, "clear": clear}[sys.argv[1]]())
