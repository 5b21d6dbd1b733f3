CREATE TABLE staff (username TEXT PRIMARY KEY, password TEXT, role TEXT);
INSERT INTO staff VALUES
    ('guest', 'guest', 'visitor'),
    ('pilot', hex(randomblob(16)), 'pilot'),
    ('hm.office', hex(randomblob(16)), 'harbour master');

CREATE TABLE notices (role TEXT, title TEXT, body TEXT);
INSERT INTO notices VALUES
    ('visitor', 'Tides', 'High water is at 06:42 and 19:05. The slipway floods an hour either side.'),
    ('visitor', 'Berths', 'Pontoon C is closed while the dredger works. Visiting boats use the north wall.'),
    ('pilot', 'Arrivals', 'One coaster is due on the evening tide. Board her at the fairway buoy.'),
    ('harbour master', 'Dredging', 'The contractor has asked for another week. Refuse politely.'),
    ('harbour master', 'Sealed order', 'In a gale, open the inner basin on this word: FLAG{any_port_in_a_storm}');
