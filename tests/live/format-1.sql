-- A live store as format 1 wrote it, from simulated trips. Never change it: every later release must open it.
PRAGMA application_id = 1131770466;
PRAGMA user_version = 1;
CREATE TABLE meta (key TEXT PRIMARY KEY, value TEXT NOT NULL, crc INTEGER NOT NULL);
INSERT INTO meta VALUES ('identity', '{"kind":"live","windowMs":3600000,"groupBy":"pickup","timeZone":"UTC","mapFingerprint":"ef2f6dc5787dbc889457025d524d4c38"}', 2683905591);
INSERT INTO meta VALUES ('map', '{"names":["Unknown","Soho"],"coordinates":"AAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAEAAAAAAAAAAQAAAAAAAAABAAAAAAAAAAEAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA=","ringStarts":"AAAAAAoAAAA=","ringIsHole":"AA==","recordFrom":"AAAAAA==","recordTo":"AQAAAA==","recordName":"AQAAAA=="}', 2062063621);
INSERT INTO meta VALUES ('checkpoint', '{"horizonMs":null,"summary":{"rides":{"received":2,"joined":1,"pending":1,"unmatched":0,"duplicate":0,"malformed":0,"late":0,"future":0},"fares":{"received":2,"joined":1,"pending":0,"unmatched":0,"duplicate":0,"malformed":1,"late":0,"future":0},"rows":1},"time":{"watermarkMs":null,"frontierMs":null,"clocks":{"rides":{"0":{"timeMs":null,"votes":[[-403433961,1358071467000],[-287701336,1358071467000]]}},"fares":{"0":{"timeMs":null,"votes":[[-403433961,1358071467000]]}}}},"positions":{}}', 2781088929);
CREATE TABLE rows (
    window_end_ms INTEGER NOT NULL, neighborhood TEXT NOT NULL,
    rides INTEGER NOT NULL, fare_cents REAL NOT NULL, tip_cents REAL NOT NULL, distance_millimiles REAL NOT NULL,
    card_tip_cents REAL NOT NULL, card_distance_millimiles REAL NOT NULL,
    written INTEGER NOT NULL, sent_rides INTEGER NOT NULL DEFAULT 0,
    PRIMARY KEY (window_end_ms, neighborhood)
  ) WITHOUT ROWID;
INSERT INTO rows VALUES (1358074800000, 'Soho', 1, 950, 300, 2000, 300, 2000, 1, 0);
CREATE INDEX rows_by_neighborhood ON rows (neighborhood, window_end_ms);
CREATE TABLE rollups (
    span_ms INTEGER NOT NULL, start_ms INTEGER NOT NULL, neighborhood TEXT NOT NULL,
    rides INTEGER NOT NULL, fare_cents REAL NOT NULL, tip_cents REAL NOT NULL, distance_millimiles REAL NOT NULL,
    card_tip_cents REAL NOT NULL, card_distance_millimiles REAL NOT NULL, open_rides INTEGER NOT NULL,
    PRIMARY KEY (span_ms, start_ms, neighborhood)
  ) WITHOUT ROWID;
CREATE TABLE stale (start_ms INTEGER PRIMARY KEY);
INSERT INTO stale VALUES (1358056800000);
CREATE TABLE rejects (
    id INTEGER PRIMARY KEY, stream TEXT NOT NULL, reason TEXT NOT NULL, ordinal INTEGER NOT NULL, json TEXT NOT NULL
  );
INSERT INTO rejects VALUES (1, 'fares', 'malformed', 1, '{"stream":"fares","reason":"malformed","detail":"expected a row of 11 cells, found 1 cell","position":{"partition":0,"sequence":0},"payload":"broken"}');
CREATE INDEX rejects_by_reason ON rejects (reason, ordinal);
CREATE TABLE taxis (taxi INTEGER PRIMARY KEY, hash INTEGER NOT NULL, ids BLOB NOT NULL, crc INTEGER NOT NULL);
INSERT INTO taxis VALUES (0, -1698495312, x'6d617463686564c04cc056c000000000', 1047808463);
INSERT INTO taxis VALUES (1, 1621993297, x'77616974696e67c04cc056c000000000', 2993385683);
CREATE TABLE journal (id INTEGER PRIMARY KEY, end_ms INTEGER NOT NULL, records BLOB NOT NULL, crc INTEGER NOT NULL);
INSERT INTO journal VALUES (1, 1358073692160, x'0080bfe035c373420000000000409f4000000000000000000000000000000000000000000100000000000000010000000080bfe035c373420000000000409f400000000000000000000000000000f03f010000000100000000000000010000000080bfe035c373420000000000b08d400000000000c07240000000000000000000000000010000000000000002000000', 4043361825);
CREATE INDEX journal_by_end ON journal (end_ms);
